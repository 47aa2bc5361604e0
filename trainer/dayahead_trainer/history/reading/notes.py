"""What reading the files has inferred, and what it could not settle."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from dayahead.basics.errors import HistoryError
from dayahead.basics.text import and_more
from dayahead_trainer.history.series import WARNING

MOST_LISTED = 30


class Question(NamedTuple):
    """The key of `[history]` that settles something, and the values that would."""

    key: str
    choices: Sequence[str] = ()


class Ambiguous(HistoryError):
    """A file could mean several things, and none is likely enough to go on with."""

    def __init__(self, message: str, question: Question | None = None) -> None:
        super().__init__(message)
        self.question = question


@dataclass
class Notes:
    """`questions` has the lines that an answer would remove."""

    lines: list[str] = field(default_factory=list)
    questions: dict[str, Question] = field(default_factory=dict)

    def say(self, text: str, question: Question | None = None) -> None:
        if text not in self.lines:
            self.lines.append(text)
        if question:
            self.questions[text] = question

    def warn(self, text: str, question: Question | None = None) -> None:
        """Reading goes on, but may well be wrong. `check` counts it as a problem."""
        self.say(WARNING + text, question)


def listed(names: Sequence[str]) -> str:
    return ", ".join(f'"{name}"' for name in names[:MOST_LISTED]) + and_more(
        len(names) - MOST_LISTED
    )
