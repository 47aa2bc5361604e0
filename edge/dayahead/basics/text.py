"""Text as people save and type it."""

import codecs
import os
import re


def decode_text(raw: bytes, otherwise: str = "utf-8-sig") -> str:
    """Decode by the byte-order mark, else as `otherwise`, with every line ending made a newline."""
    encoding = "utf-8-sig" if raw.startswith(codecs.BOM_UTF8) else otherwise
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif raw[1:8:2] == bytes(4):
        encoding = "utf-16-le"
    elif raw[0:8:2] == bytes(4):
        encoding = "utf-16-be"
    return raw.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")


def did_you_mean(word: str, choices: list[str], alike: float = 0.6) -> str:
    import difflib  # only a mistake needs it

    close = difflib.get_close_matches(word, choices, n=1, cutoff=alike)
    return f" (did you mean {close[0]}?)" if close else ""


def and_more(count: int) -> str:
    """The end of a list that leaves so many out, if it leaves any.

    >>> and_more(2), and_more(-1)
    (' and 2 more', '')
    """
    return f" and {count} more" if count > 0 else ""


def as_typed(text: str) -> str:
    """An argument or a file's name. In an ASCII locale, its UTF-8 has come as stray bytes."""
    return text.encode(errors="surrogateescape").decode(errors="replace")


def as_on_disk(name: str) -> str:
    """A file's name from a site file. An ASCII locale can only open it as bytes of UTF-8."""
    try:
        return os.fsdecode(os.fsencode(name))
    except UnicodeError:
        return os.fsdecode(name.encode(errors="surrogateescape"))


def as_cell(value: object) -> object:
    """A value for a CSV file. A spreadsheet would run some text as a formula, so that is marked.

    >>> as_cell("=1+1"), as_cell("-2.5e-3"), as_cell(-2.5)
    ("'=1+1", '-2.5e-3', -2.5)
    """
    is_formula = isinstance(value, str) and re.match(r"\s*(?!-[\d.]+(e[-+]?\d+)?\Z)[-+=@]", value)
    return f"'{value}" if is_formula else value


def aligned(rows: list[list[str]]) -> str:
    """Rows as columns of text: the first to the left, the rest to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )
