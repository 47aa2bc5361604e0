"""Passwords, which are never in the site file itself."""

import os
from pathlib import Path

from dayahead.basics.errors import SiteError


def read_password(section: str, path: Path | None) -> str | None:
    """From the section's `password_file`, or else its systemd credential. None with neither."""
    if path is None and (folder := os.environ.get("CREDENTIALS_DIRECTORY")):
        path = credential if (credential := Path(folder, f"{section}-password")).exists() else None
    try:
        return path.read_text(encoding="utf-8-sig").rstrip("\r\n") if path else None
    except (OSError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
        raise SiteError(f"{section}.password_file: can't read {path}: {cause}.") from None
