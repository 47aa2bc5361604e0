"""Read a site file, and say in its own terms what is wrong with it."""

import tomllib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from dayahead.basics.errors import SiteError
from dayahead.basics.text import decode_text
from dayahead.site.explaining import site_error
from dayahead.site.portfolio import PortfolioSection, with_keys_of_plants
from dayahead.site.schema import INSTALLED_SITE_FILE, Site


def load_site(path: Path | str) -> Site:
    return site_of(_tables(path := Path(path)), path)


def _tables(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(_text(path.read_bytes()))
    except OSError as error:
        raise SiteError(f"{path}: can't read the site file: {error.strerror}.") from None
    except UnicodeError:
        raise SiteError(f"{path}: the text is not UTF-8. Save the file as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        hint = "Text needs straight quotes, numbers a decimal point, and paths forward slashes."
        raise SiteError(f"{path}: not valid TOML: {error}. {hint}") from None


def site_of(table: dict[str, Any], path: Path) -> Site:
    """The site that these keys describe, had they been read from `path`."""
    context: dict[str, Any] = {"folder": path.absolute().parent, "source": path.absolute()}
    try:
        if files := _plant_files(table, context):
            context["plants"] = tuple(_plant(file, path) for file in files.sites + files.remote)
            table = with_keys_of_plants(table, context["plants"])
        return Site.model_validate(table, context=context)
    except ValidationError as error:
        raise site_error(error, path) from None


def _plant_files(table: dict[str, Any], context: dict[str, Any]) -> PortfolioSection | None:
    """None too if the table is wrong, which the whole site's errors then say."""
    if "portfolio" in table:
        with suppress(ValidationError):
            return PortfolioSection.model_validate(table["portfolio"], context=context)
    return None


def _plant(file: Path, portfolio: Path) -> Site:
    # Before its own plants are read, since a portfolio may name itself.
    if "portfolio" not in (table := _tables(file)):
        plant = site_of(table, file)
        if plant.site.kind in ("pv", "wind"):
            return plant
    raise SiteError(f"{portfolio}: a portfolio adds up pv and wind, and {file} is neither.")


def with_their_plants(paths: Sequence[Path], and_portfolios: bool = True) -> list[Path]:
    """The site files, with the plants that each portfolio runs. Those come before it.

    A remote plant's copy is not to be run, though a folder has brought it in. Without
    `and_portfolios`, this gives the files to train, and such a copy stays.
    """
    plain, sums, remote = dict[Path, Path](), dict[Path, Path](), set[Path]()
    for path in paths:
        files = None
        with suppress(SiteError):  # whoever reads the file will say so
            files = _plant_files(_tables(path), {"folder": path.parent})
        (sums if files else plain).setdefault(path.resolve(), path)
        for file in files.sites if files else ():
            plain.setdefault(file.resolve(), file)
        remote.update(file.resolve() for file in (files.remote if files else ()))
    if not and_portfolios:
        return [*plain.values()]
    return [path for real, path in (plain | sums).items() if real not in remote]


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
