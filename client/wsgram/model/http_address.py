"""The URL of a service or a subscriber, in the parts that a request to it needs."""

from typing import NamedTuple
from urllib.parse import quote, urlsplit


class HttpAddress(NamedTuple):
    secure: bool
    host: str
    port: int
    authority: bytes
    target: bytes

    @classmethod
    def of(cls, url: str) -> "HttpAddress":
        """Raises ValueError."""
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.username is not None:
            raise ValueError("it must be an http: or https: URL with a host and no user")
        host, secure = parts.hostname.encode("idna").decode(), parts.scheme == "https"
        if quote(host, safe=":") != host:
            raise ValueError("its host is malformed")
        port = parts.port or (443 if secure else 80)
        authority = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        target = quote((parts.path or "/") + (f"?{parts.query}" if parts.query else ""), safe="%/?&=:;,@+$!*'()~")
        return cls(secure, host, port, authority.encode(), target.encode())
