"""A record as an indented outline, with one thing on each line.

Engine(site, model, sources=)       a call: `=` marks a parameter that has a default
--clock: data system                a flag or a key, and the words that it may be
capacity_kw!                        a flag or a key that must be given
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

_LINE = re.compile(r"( *)([^(!:]+)(?:\((.*)\))?(!)?(?:: (.*))?")


@dataclass
class Item:
    parameters: list[str] | None = None
    required: bool = False
    choices: list[str] = field(default_factory=list)
    parts: dict[str, "Item"] = field(default_factory=dict)
    # The rest is known only of the working tree. Old keywords that a call still takes:
    renamed: dict[str, str] = field(default_factory=dict)
    # Whether it is an old name for something that only an instance can show.
    opaque: bool = False


def lines(item: Item, depth: int = 0) -> Iterator[str]:
    for name, part in item.parts.items():
        call = "" if part.parameters is None else f"({', '.join(part.parameters)})"
        choices = f": {' '.join(part.choices)}" if part.choices else ""
        yield f"{'  ' * depth}{name}{call}{'!' * part.required}{choices}"
        yield from lines(part, depth + 1)


def parsed(text: str) -> Item:
    parents = [Item()]
    for line in text.splitlines():
        if line and not line.startswith("#"):
            match = _LINE.fullmatch(line)
            assert match, line
            indent, name, call, required, choices = match.groups()
            parameters = None if call is None else call.replace(",", " ").split()
            del parents[len(indent) // 2 + 1 :]
            item = Item(parameters, bool(required), (choices or "").split())
            parents[-1].parts[name] = item
            parents.append(item)
    return parents[0]
