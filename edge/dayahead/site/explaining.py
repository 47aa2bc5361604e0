"""Say in a site file's own terms what is wrong with its keys."""

import re
from pathlib import Path

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from dayahead.basics.errors import SiteError


def site_error(error: ValidationError, path: Path | None = None) -> SiteError:
    """A line for each problem."""
    place = f"{path}: " if path else ""
    return SiteError("\n".join(f"{place}{_explain(problem)}." for problem in error.errors()))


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
