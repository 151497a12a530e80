"""Text files, however an editor or a spreadsheet saved them."""

import codecs

_MOST_BYTES = 2**22


def encoding_of(start: bytes) -> str:
    """Guess a text's encoding from its byte-order mark or UTF-16's zero bytes, or else UTF-8."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in start[:2]:
        return "utf-16-le" if start[0] else "utf-16-be"
    return "utf-8-sig"


def text_in(path: str) -> str:
    """Return a configuration's text with plain line ends, or "" if the file is too long for one."""
    with open(path, "rb") as file:
        content = file.read(_MOST_BYTES + 1)
    if len(content) > _MOST_BYTES:
        return ""
    text = content.decode(encoding_of(content), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")
