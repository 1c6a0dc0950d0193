"""The little of DER that `cryptography` does not offer: one level of a SEQUENCE."""

UTF8_STRING, SEQUENCE, SET = 0x0C, 0x30, 0x31


def sequence(content: bytes) -> bytes:
    return tagged(SEQUENCE, content)


def tagged(tag: int, content: bytes) -> bytes:
    size = len(content)
    if size < 0x80:
        return bytes([tag, size]) + content
    length = size.to_bytes((size.bit_length() + 7) // 8)
    return bytes([tag, 0x80 | len(length)]) + length + content


def members(der: bytes, limit: int = 64) -> list[bytes]:
    """Each with its own tag and length. Raises ValueError unless `der` is one whole SEQUENCE."""
    start, end = _extent(der, 0)
    if der[0] != SEQUENCE or end != len(der):
        raise ValueError("it is not one DER sequence")
    found: list[bytes] = []
    while start < end:
        if len(found) == limit:
            raise ValueError(f"it has more than {limit} members")
        stop = _extent(der, start)[1]
        found.append(der[start:stop])
        start = stop
    return found


def content(der: bytes) -> bytes:
    start, end = _extent(der, 0)
    return der[start:end]


def _extent(der: bytes, offset: int) -> tuple[int, int]:
    start = offset + 2
    if start > len(der):
        raise ValueError("it is cut short")
    size = der[offset + 1]
    if size & 0x80:
        start += size & 0x7F
        size = int.from_bytes(der[offset + 2 : start])
    if start + size > len(der):
        raise ValueError("it is cut short")
    return start, start + size
