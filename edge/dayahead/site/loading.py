"""Read a site file, and say in its own terms what is wrong with it."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from dayahead.basics.errors import SiteError
from dayahead.basics.text import decode_text
from dayahead.site.explaining import site_error
from dayahead.site.schema import INSTALLED_SITE_FILE, Site


def load_site(path: Path | str) -> Site:
    path = Path(path)
    try:
        table = tomllib.loads(_text(path.read_bytes()))
    except OSError as error:
        raise SiteError(f"{path}: can't read the site file: {error.strerror}.") from None
    except UnicodeError:
        raise SiteError(f"{path}: the text is not UTF-8. Save the file as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        hint = "Text needs straight quotes, numbers a decimal point, and paths forward slashes."
        raise SiteError(f"{path}: not valid TOML: {error}. {hint}") from None
    return site_of(table, path)


def site_of(table: dict[str, Any], path: Path) -> Site:
    """The site that these keys describe, had they been read from `path`."""
    try:
        return Site.model_validate(
            table, context={"folder": path.absolute().parent, "source": path.absolute()}
        )
    except ValidationError as error:
        raise site_error(error, path) from None


def _text(raw: bytes) -> str:
    """An older code page does no harm while only the comments have anything but ASCII."""
    try:
        return decode_text(raw)
    except UnicodeError:
        text = decode_text(raw, "latin-1")
        if not str(tomllib.loads(text)).isascii():
            raise
        return text


def site_files(paths: Sequence[Path]) -> list[Path]:
    """The files named, and those in each folder named: `*.toml` and `*/site.toml`."""
    found = []
    for path in paths:
        inside = _inside(path) if path.is_dir() else [path]
        if not inside:
            raise SiteError(f"{path}: there is no *.toml or */site.toml in this folder.")
        found += inside
    return list(dict.fromkeys(found))


def installed_site_files() -> list[Path]:
    """The installer's own site file, and those in `sites` beside it."""
    folder = INSTALLED_SITE_FILE.parent / "sites"
    found = [path for path in [INSTALLED_SITE_FILE] if path.exists()] + _inside(folder)
    if not found:
        raise SiteError(f"Name a site file, or put one at {INSTALLED_SITE_FILE} or in {folder}.")
    return found


def _inside(folder: Path) -> list[Path]:
    return sorted([*folder.glob("[!.]*.toml"), *folder.glob("*/site.toml")])
