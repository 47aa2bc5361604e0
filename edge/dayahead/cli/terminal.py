"""Keep the terminal to our own words, in whatever letters it can show."""

import codecs
import io
import sys
import unicodedata
import warnings

_SIGNS = {"°": " deg", "±": "+-", "\N{EN DASH}": "-", "\N{MULTIPLICATION SIGN}": "x"}


def prepare_terminal() -> None:
    codecs.register_error("spelled-out", _spelled_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spelled-out")
    # A library's warning is for those who work on the code, who can set PYTHONWARNINGS.
    if not sys.warnoptions:
        warnings.showwarning = lambda *_, **__: None


def _spelled_out(error: UnicodeError) -> tuple[str | bytes, int]:
    assert isinstance(error, UnicodeEncodeError)
    letter = error.object[error.start]
    if unicodedata.category(letter) == "Cs":
        return letter.encode(errors="surrogateescape"), error.start + 1
    plain = unicodedata.normalize("NFKD", _SIGNS.get(letter, letter)).encode("ascii", "ignore")
    return (plain or letter.encode("ascii", "backslashreplace")).decode(), error.start + 1
