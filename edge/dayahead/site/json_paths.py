"""Paths into JSON: `a.b`, `a[0]`, every item with `a[*]`, or chosen ones with `a[id=x]`."""

import re
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import Any

_STEP = re.compile(r"\.?([^.\[\]]+)|\[([^\[\]]+)\]")


@lru_cache(maxsize=256)
def parse_path(path: str) -> tuple[str, ...]:
    """
    >>> parse_path("values[id=Plant.Power].v")
    ('values', 'id=Plant.Power', 'v')
    """
    if _STEP.sub("", path):
        raise ValueError(f"{path!r} is not a path such as ENERGY.Power or values[id=Tag].v")
    return tuple(plain or bracketed for plain, bracketed in _STEP.findall(path))


def follow(document: Any, path: str) -> dict[str, Any]:
    """What the path leads to, by a label that tells apart the items of a wildcard.

    >>> follow({"a": [{"id": "x1", "v": 3}, {"id": "x2", "v": 4}, {"id": "y"}]}, "a[id=x*].v")
    {'/x1': 3, '/x2': 4}
    """
    if isinstance(document, dict) and path in document:
        return {"": document[path]}
    found = {"": document}
    for step in parse_path(path):
        found = {
            label + more: child
            for label, node in found.items()
            for more, child in _children(node, step).items()
        }
    return found


def _children(node: Any, step: str) -> dict[str, Any]:
    if not isinstance(node, dict | list):
        return {}
    items = node if isinstance(node, dict) else {str(at): item for at, item in enumerate(node)}
    if step in items:
        return {"": items[step]}
    key, chosen, wanted = step.partition("=")
    if not chosen:
        return {f"/{name}": item for name, item in items.items() if fnmatchcase(name, step)}
    return {
        f"/{item[key]}": item
        for item in items.values()
        if isinstance(item, dict) and key in item and fnmatchcase(str(item[key]), wanted)
    }
