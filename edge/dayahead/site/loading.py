"""Read a site file, and say in its own terms what is wrong with it."""

import tomllib
from pathlib import Path

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from dayahead.errors import SiteError
from dayahead.site.schema import Site
from dayahead.text import decode_text


def load_site(path: Path | str) -> Site:
    path = Path(path)
    try:
        table = tomllib.loads(decode_text(path.read_bytes()))
    except OSError as error:
        raise SiteError(f"{path}: can't read the site file: {error.strerror}.") from None
    except UnicodeError:
        raise SiteError(f"{path}: the text is not UTF-8. Save the file as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        hint = "Text needs straight quotes, numbers a decimal point, and paths forward slashes."
        raise SiteError(f"{path}: not valid TOML: {error}. {hint}") from None
    try:
        return Site.model_validate(
            table, context={"folder": path.absolute().parent, "source": path.absolute()}
        )
    except ValidationError as error:
        lines = (f"{path}: {_explain(problem)}." for problem in error.errors())
        raise SiteError("\n".join(lines)) from None


def _explain(problem: ErrorDetails) -> str:
    key = ".".join(str(part) for part in problem["loc"])
    if problem["type"] == "missing":
        return f"{key} is missing"
    cause = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if problem["type"] == "model_type":
        return f"{key} should be a table, written [{key}]"
    if isinstance(problem["input"], dict):
        return f"[{key}] {cause}" if key else cause
    return f"{key} is {problem['input']!r}, but {cause.replace('valid tuple', 'list')}"
