"""Decode files as editors and spreadsheets save them."""

import codecs


def decode_text(raw: bytes) -> str:
    """Decode by the byte-order mark, else as UTF-8, with every line ending made a newline."""
    encoding = "utf-8-sig"
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif raw[1:8:2] == bytes(4):
        encoding = "utf-16-le"
    elif raw[0:8:2] == bytes(4):
        encoding = "utf-16-be"
    return raw.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
