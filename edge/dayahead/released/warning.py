"""The warning that an old name gives."""

import sys
import warnings

# Their frames lie between a program's line and this layer.
_PASSED_OVER = ("dayahead.released.", "importlib.", "dataclasses.", "pydantic.", "abc.", "pkgutil.")


def warn(old: str, new: str) -> None:
    """Warn at the line that used the old name. `old` is a whole path, which filters rely on."""
    frame = sys._getframe(1)
    while frame.f_back and f"{frame.f_globals.get('__name__')}.".startswith(_PASSED_OVER):
        frame = frame.f_back
    warnings.warn_explicit(
        f"{old} is deprecated: use {new}",
        DeprecationWarning,
        frame.f_code.co_filename,
        frame.f_lineno,
        frame.f_globals.get("__name__", "<string>"),
        frame.f_globals.setdefault("__warningregistry__", {}),
    )
