"""Serves the WSDL and the schemas."""

import re
from functools import cache
from pathlib import Path
from urllib.parse import urljoin

import wsgram
from wsgram.wire.markup import escape

_PREFIX = "/wsgram/"
_PLACEHOLDER = "https://localhost:8443"
_IMPORT = re.compile(r'\b(location|schemaLocation)="(?!\w+:)([^"]+)"')


@cache
def _documents() -> dict[str, bytes]:
    package = Path(wsgram.__file__).parent
    return {
        f"{_PREFIX}{path.relative_to(package).as_posix()}": path.read_bytes()
        for folder, pattern in (("wsdl", "*.wsdl"), ("schemas", "*.xsd"))
        for path in (package / folder).rglob(pattern)
    }


def imported(path: str) -> bytes | None:
    return _documents().get(path)


def entry_point(service: str, origin: str) -> bytes | None:
    """The service's WSDL, with an address and imports that work for a caller who came by `origin`."""
    path = f"{_PREFIX}wsdl/{service}.wsdl"
    if path not in _documents():
        return None
    origin = escape(origin)
    text = _documents()[path].decode().replace(_PLACEHOLDER, origin)
    return _IMPORT.sub(lambda match: f'{match[1]}="{origin}{urljoin(path, match[2])}"', text).encode()
