"""Ask for what the flags and the file leave open. With no terminal, name the flag instead."""

import re
import sys
from collections.abc import Callable
from typing import Any

from dayahead.basics.errors import HistoryError, SiteError
from dayahead.basics.text import as_typed
from dayahead_trainer.history.reading.notes import MOST_LISTED, Question
from dayahead_trainer.history.series import WARNING

FLAGS = {
    "meter_column": "--column",
    "meter_unit": "--unit",
    "stamps": "--stamps",
    "time_column": "--time-column",
    "date_order": "--date-order",
    "decimal": "--decimal",
    "overlap": "--overlap",
    "timezone": "--history-timezone",
}
# Any other key takes only one of the choices.
_FREE_TEXT = ("meter_column", "time_column", "timezone")


def with_flags(text: str) -> str:
    return re.sub(r"history\.(\w+)( =)?", lambda key: FLAGS.get(key[1], key[0]), text)


def ask(given: Any, flag: str, question: str, read: Callable[[str], Any]) -> Any:
    """`read` raises ValueError, with what to say, for an answer that won't do."""
    while given is None:
        try:
            answer = as_typed(input(f"{question}: ")).strip()
            given = read(answer) if answer else None
        except ValueError as error:
            print(error)
        except EOFError:
            raise SiteError(f"init needs {flag}.") from None
    return given


def number(answer: str) -> float:
    try:
        return float(answer.replace(",", "."))
    except ValueError:
        raise ValueError("That is not a number.") from None


def choose(said: str, question: Question) -> str | list[str]:
    """The value for the question's key. Several columns make a list."""
    said, choices = said.removeprefix(WARNING), [*question.choices]
    if not sys.stdin.isatty():
        raise HistoryError(with_flags(said))
    print(re.split(r"\s(?:Set history\.|history\.\w+ changes)", said)[0])
    for place, choice in enumerate(choices[:MOST_LISTED], 1):
        print(f"  {place:2}  {choice}")
    several = question.key == "meter_column"

    def read(answer: str) -> str | list[str]:
        places = re.split(r"[\s,+]+", answer)
        if all(p.isdecimal() and 0 < int(p) <= len(choices) for p in places):
            chosen = [choices[int(place) - 1] for place in dict.fromkeys(places)]
            if several or len(chosen) == 1:
                return chosen if chosen[1:] else chosen[0]
        answer = answer.strip('"')
        answer = next((each for each in choices if each.lower() == answer.lower()), answer)
        if answer in choices or (question.key in _FREE_TEXT and not answer.isdecimal()):
            return answer
        raise ValueError(f"Give a number from 1 to {len(choices)}.")

    prompt = "Which (a number, several to sum, or a pattern with *)" if several else "Which"
    return ask(None, FLAGS[question.key], prompt, read)
