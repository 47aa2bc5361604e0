"""What a record has and the working tree lacks."""

from collections.abc import Iterator

from scripts.record.outline import Item


def losses(then: Item, now: Item, path: str = "") -> Iterator[tuple[str, str]]:
    """Each thing's path, and what has become of it."""
    if not now.opaque and (problem := call_problem(then, now)):
        yield path, problem
    if now.required and not then.required:
        yield path, "must now be given"
    # Where no choices are listed any more, every word will do.
    if now.choices and (lost := sorted({*then.choices} - {*now.choices})):
        yield path, f"can no longer be {', '.join(lost)}"
    for name, part in then.parts.items():
        if name in now.parts:
            yield from losses(part, now.parts[name], _joined(path, name))
        else:
            yield _joined(path, name), "is gone"
    for name, part in now.parts.items():
        # A value that may now be a table instead has lost nothing.
        is_table = then.parts or then.parameters is not None
        if part.required and is_table and name not in then.parts:
            yield _joined(path, name), "is new, and must be given"


def call_problem(then: Item, now: Item) -> str | None:
    """Why some call that was valid no longer binds, or binds to another parameter."""
    if then.parameters is None or now.parameters is None:
        if then.parameters is now.parameters:
            return None
        return "must now be called" if then.parameters is None else "can no longer be called"
    old_words = [_respelt(word, now.renamed) for word in then.parameters]
    (old_places, old), (places, new) = _read(old_words), _read(now.parameters)
    problems = [f"{star}args is gone" for star in ("*", "**") if star in old and star not in new]
    for name in (name for name in old if name[0] != "*"):
        place = old_places.index(name) if name in old_places else None
        if name not in new and not ("**" in new and place is None):
            # A command that took one file may take any number.
            if not ("*" in new and name.startswith("arg") and name[3:].isdigit()):
                problems.append(f"{name} is gone")
        elif place is not None and places[place : place + 1] != [name]:
            problems.append(f"{name} is no longer argument {place + 1}")
    needed = (name for name, optional in new.items() if not optional and old.get(name, True))
    problems += [f"{name} must now be given" for name in needed]
    return ", ".join(problems) or None


def _respelt(word: str, renamed: dict[str, str]) -> str:
    name, equals, _ = word.partition("=")
    return renamed.get(name, name) + equals


def _read(words: list[str]) -> tuple[list[str], dict[str, bool]]:
    """The parameters that can be given by position; and whether each of all is optional."""
    starred = next((i for i, word in enumerate(words) if word[0] == "*"), len(words))
    optional = {
        "*" * word.count("*") or word.rstrip("="): word[0] == "*" or word[-1] == "="
        for word in words
        if word != "*"
    }
    return [word.rstrip("=") for word in words[:starred]], optional


def _joined(path: str, name: str) -> str:
    """Python's names are joined as a program spells them, and as the tables of old names do."""
    if path in ("", "python"):
        return name
    return f"{path}.{name}" if path.startswith("dayahead") else f"{path} > {name}"
