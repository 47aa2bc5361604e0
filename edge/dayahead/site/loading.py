"""Read a site file, and say in its own terms what is wrong with it."""

import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from dayahead.errors import SiteError
from dayahead.site.schema import Site
from dayahead.text import decode_text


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
        lines = (f"{path}: {_explain(problem)}." for problem in error.errors())
        raise SiteError("\n".join(lines)) from None


def _text(raw: bytes) -> str:
    """An older code page does no harm while only the comments have anything but ASCII."""
    try:
        return decode_text(raw)
    except UnicodeError:
        text = decode_text(raw, "latin-1")
        if not str(tomllib.loads(text)).isascii():
            raise
        return text


def _explain(problem: ErrorDetails) -> str:
    # A key that may be of several types fails once for each, under that type's name.
    parts = [str(part) for part in problem["loc"]]
    key = ".".join(
        part for part in parts if not re.search(r"\[|^(bool|int|str|constrained-str)$", part)
    )
    if problem["type"] == "missing":
        return f"{key} is missing"
    cause = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if problem["type"] == "model_type":
        return f"{key} should be a table, written [{key}]"
    if isinstance(problem["input"], dict):
        return f"[{key}] {cause}" if key else cause
    return f"{key} is {problem['input']!r}, but {cause.replace('valid tuple', 'list')}"


def site_files(paths: Sequence[Path]) -> list[Path]:
    """The files named, and those in each folder named: `*.toml` and `*/site.toml`."""
    found = []
    for path in paths:
        inside = (
            sorted([*path.glob("[!.]*.toml"), *path.glob("*/site.toml")])
            if path.is_dir()
            else [path]
        )
        if not inside:
            raise SiteError(f"{path}: there is no *.toml or */site.toml in this folder.")
        found += inside
    return list(dict.fromkeys(found))
