"""The files that `[history]` lists, each with the keys that it is read by."""

import glob
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path, PurePath

from dayahead.basics.errors import HistoryError
from dayahead.site.history import HistoryFile, HistorySection, ReadingKeys
from dayahead_trainer.history.reading.exports import (
    Likeness,
    export_keys,
    is_export_of_nothing,
    likeness_of,
    would_alter,
)
from dayahead_trainer.history.reading.notes import Notes, listed

_SUFFIXES = r"\.(csv|tsv|txt|gz|zip|xls[xm]?|parquet|jsonl?|nem12)$|^min.*\.js$"
_NO_HISTORY = r"[.~]|(readme|licen[cs]e)\b"
# Of the keys of `[history]` itself, these alone apply to weather and providers too.
_FOR_ALL_FILES = ("timezone", "date_order", "decimal", "encoding", "columns")


@dataclass(eq=False)
class Source:
    """One file. `entry` is what the site file lists: the file itself, a folder or a pattern."""

    path: Path
    entry: HistoryFile
    keys: ReadingKeys
    exported: bool = False
    # It may or may not be an export, and the keys would alter one.
    doubted: bool = False
    # Whether it has given readings, or was left out for a reason that has been told.
    accounted_for: bool = False
    why_empty: str = "there are no readings"

    @property
    def named(self) -> bool:
        return self.path == self.entry.file


def is_history_file(path: PurePath) -> bool:
    """Of those in a folder or a zip file."""
    name = path.name.lower()
    return bool(re.search(_SUFFIXES, name)) and not re.match(_NO_HISTORY, name)


def sources_of(history: HistorySection, what: str, notes: Notes) -> list[Source]:
    """In order of listing and name. A file's own entry outweighs a pattern that fits it too."""
    shared = {k: v for k, v in history.given.items() if what == "meter" or k in _FOR_ALL_FILES}
    found: dict[Path, Source] = {}
    for given in getattr(history, what):
        entry = given if isinstance(given, HistoryFile) else HistoryFile.model_construct(file=given)
        keys = ReadingKeys(**shared | entry.given)
        for path in _files_of(entry.file, what):
            earlier = found.get(path.resolve())
            if earlier is None or path == entry.file or not earlier.named:
                found[path.resolve()] = Source(path, entry, keys)
    likeness = {source: likeness_of(source.path) for source in found.values()}
    # A folder that `export` wrote can be listed whole, under each key.
    sources = [
        source
        for source, like in likeness.items()
        if source.named or like < Likeness.FOLDER or source.path.name == f"{what}.csv"
    ]
    for source in sources:
        source.accounted_for = what != "meter" and is_export_of_nothing(source.path)
        _recognise(source, likeness, notes)
    return sources


def require_readings(sources: Sequence[Source], notes: Notes) -> None:
    """What the site file lists must give some. A folder's odd file is only warned of."""
    for _, group in groupby(sources, lambda source: id(source.entry)):
        together = list(group)
        empty = [each for each in together if not each.accounted_for]
        if len(empty) == len(together):
            raise HistoryError(f"{empty[0].path}: {empty[0].why_empty}.")
        for why in dict.fromkeys(each.why_empty for each in empty):
            names = listed([each.path.name for each in empty if each.why_empty == why])
            # A logger that was off leaves a file with only its header, and summaries are no loss.
            tell = notes.say if why == Source.why_empty or "too coarse" in why else notes.warn
            tell(f"Left out {names} of {empty[0].entry}: {why}.")


def _recognise(source: Source, likeness: dict[Source, Likeness], notes: Notes) -> None:
    """Free an export of the keys. Say so, and warn where it may be none."""
    like, entry = likeness[source], source.entry
    if (exported := entry.exported) is None and like and not (source.named and entry.given):
        # Keys that several files share were written for those that are least like ours.
        shared = (each for other, each in likeness.items() if other.entry.given == entry.given)
        exported = like == Likeness.FOLDER or min(shared) == Likeness.NONE
        source.doubted = would_alter(source.keys) and not (exported and like >= Likeness.FILE)
        if source.doubted and exported:
            notes.warn(
                f"{source.path} looks like dayahead's own export, so takes none of the keys. Give "
                "its entry exported = true or false."
            )
        elif source.doubted:
            notes.say(
                f"The keys apply to {source.path}. If it is dayahead's own export, give its entry "
                "exported = true."
            )
        elif exported and source.keys.given:
            notes.say(f"{source.path} is dayahead's own export, so takes none of the keys.")
    if exported:
        source.exported, source.keys = True, export_keys(source.keys)


def _files_of(path: Path, what: str) -> list[Path]:
    if path.is_dir():
        named = [*filter(is_history_file, path.iterdir())]
    elif path.exists():
        return [path]
    else:
        matches = map(Path, glob.glob(str(path), recursive=True))  # noqa: PTH207
        named = [each for each in matches if not re.match(_NO_HISTORY, each.name.lower())]
    if not (files := [each for each in named if each.is_file()]):
        cause = "it holds no history files" if path.is_dir() else "No such file or directory"
        raise HistoryError(f"{path}: {cause}. Check history.{what} in the site file.")
    return sorted(files)
