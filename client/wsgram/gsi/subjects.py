"""Subjects as grids write them: /O=Grid/CN=Name. Two names that differ never get the same text."""

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cryptography import x509

_LABELS = {
    "2.5.4.3": "CN",
    "2.5.4.4": "SN",
    "2.5.4.5": "serialNumber",
    "2.5.4.6": "C",
    "2.5.4.7": "L",
    "2.5.4.8": "ST",
    "2.5.4.9": "street",
    "2.5.4.10": "O",
    "2.5.4.11": "OU",
    "2.5.4.12": "title",
    "2.5.4.13": "description",
    "2.5.4.17": "postalCode",
    "2.5.4.41": "name",
    "2.5.4.42": "GN",
    "2.5.4.46": "dnQualifier",
    "2.5.4.97": "organizationIdentifier",
    "0.9.2342.19200300.100.1.1": "UID",
    "0.9.2342.19200300.100.1.25": "DC",
    "1.2.840.113549.1.9.1": "emailAddress",
    "1.2.840.113549.1.9.2": "unstructuredName",
}
_SPELLINGS = {label.lower(): label for label in _LABELS.values()} | {
    "e": "emailAddress",
    "email": "emailAddress",
    "userid": "UID",
}
# A slash is plain text in CN=host/name, and is escaped only where it would seem to begin another attribute.
# A blank at the end is escaped because a typed subject is trimmed.
_UNSAFE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\\]|/(?=[A-Za-z0-9.]+=)|\s\Z")
_ATTRIBUTE = re.compile(r"/([A-Za-z0-9.]+)=((?:\\.|(?!/[A-Za-z0-9.]+=)[^\\])*)", re.DOTALL)
_ESCAPE = re.compile(rb"\\x([0-9A-Fa-f]{2})|\\(.)", re.DOTALL)


def subject_text(name: "x509.Name") -> str:
    return _join(
        (
            _LABELS.get(part.oid.dotted_string, part.oid.dotted_string),
            part.value if isinstance(part.value, str) else "#" + part.value.hex(),
        )
        for part in name
    )


def normal_subject(typed: str) -> str:
    """What `subject_text` gives for a subject that a person or another tool wrote. Raises ValueError."""
    typed = typed.strip()
    parts = list(_ATTRIBUTE.finditer(typed))
    if not parts or "".join(part[0] for part in parts) != typed:
        raise ValueError(f"{typed!r} is not a subject, which looks like /O=Grid/CN=Name")
    return _join((_SPELLINGS.get(part[1].lower(), part[1]), _unescape(part[2])) for part in parts)


def _join(parts: Iterable[tuple[str, str]]) -> str:
    return "".join(f"/{label}={_UNSAFE.sub(_escape, value)}" for label, value in parts)


def _escape(found: re.Match[str]) -> str:
    return "".join(f"\\x{byte:02X}" for byte in found[0].encode())


def _unescape(value: str) -> str:
    raw = _ESCAPE.sub(
        lambda found: found[2] or bytes.fromhex(found[1].decode()), value.encode(errors="surrogateescape")
    )
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")
