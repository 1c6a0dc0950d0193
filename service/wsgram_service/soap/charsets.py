"""A request's encoding. As RFC 7303 has it, a byte order mark comes first, then Content-Type, then the XML."""

import codecs
import re
from encodings.aliases import aliases
from functools import lru_cache

from wsgram.model.errors import ProtocolError

_CHARSET = re.compile(r""";\s*charset\s*=\s*(?:"([^"]*)"|([^;\s]*))""", re.IGNORECASE)
_DECLARATION = re.compile(r"\A\ufeff?<\?xml\s[^>]{0,200}\?>")
_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Python's registry also has codecs that are no charsets, and it keeps each name that it is asked for.
_KNOWN = {name for name in (*aliases.values(), "koi8_u", "cp874") if not name.endswith("_codec")} - {"rot_13", "mbcs"}


class UnknownCharsetError(ProtocolError):
    """Content-Type names a charset that the service cannot read."""


@lru_cache(maxsize=32)
def named_charset(content_type: str) -> str | None:
    """Python's name for the charset in a Content-Type, if that has one."""
    found = _CHARSET.search(content_type)
    if not found or not (given := (found[1] or found[2] or "").strip("' ")):
        return None
    name = re.sub(r"[^a-z0-9.]+", "_", given.lower())
    name = aliases.get(name, name)
    if name not in _KNOWN:
        raise UnknownCharsetError(f'the service does not know the charset "{given[:80]}" in Content-Type; send UTF-8')
    return name


def as_utf8(data: bytes, charset: str | None) -> bytes:
    """`data` as the XML parser reads it rightly. Without a charset or a mark, that is as it is."""
    charset = next((name for mark, name in _MARKS.items() if data.startswith(mark)), charset)
    if charset is None or (charset == "utf_8" and not data.startswith((b"<?xml", b"<\0", b"\0<"))):
        return data
    codec = charset
    if charset in ("utf_16", "utf_32"):  # with no mark, the first character tells the order
        codec += "_be" if data[:1] == b"\0" else "_le"
    try:
        text = data.decode(codec)
    except UnicodeError as error:
        if charset == "utf_8":
            return data  # many libraries say UTF-8 of whatever they send, and the XML may know better
        raise ProtocolError(f"the request is not in the charset that it names: {error}") from None
    if charset == "utf_8" and "\0" in text[:2]:
        return data
    return _DECLARATION.sub("", text).encode(errors="surrogatepass")
