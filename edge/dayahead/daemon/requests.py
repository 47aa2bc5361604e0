"""Commands for a running daemon. They go through its state folder, since its ports only read."""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from dayahead.basics.errors import DayaheadError, StateError
from dayahead.basics.files import replacing

RESET, REISSUE, RESTORE = "reset", "reissue", "restore"
PATIENCE_SECONDS = 30
_DONE, _REFUSED = "done: ", "refused: "


def ask(state: Path, name: str, text: str = "") -> str:
    """The daemon's answer. A request that it doesn't take is withdrawn, so can't strike later."""
    request, answer = _files(state, name)
    answer.unlink(missing_ok=True)
    with replacing(request) as draft:
        draft.write_text(text, encoding="utf-8")
        draft.chmod(0o644)
    deadline = time.perf_counter() + PATIENCE_SECONDS
    try:
        while request.exists():
            if time.perf_counter() > deadline:
                raise StateError("The daemon did not take the request. See: dayahead status")
            time.sleep(0.05)
    finally:
        request.unlink(missing_ok=True)
    said = answer.read_text(encoding="utf-8") if answer.exists() else ""
    answer.unlink(missing_ok=True)
    if not said.startswith(_DONE):
        raise StateError(said.removeprefix(_REFUSED) or "The daemon gave no answer; see its log.")
    return said.removeprefix(_DONE)


def answer_if_asked(state: Path, name: str, act: Callable[[str], str]) -> None:
    """`act` takes the request's text, and gives the answer or raises DayaheadError."""
    request, answer = _files(state, name)
    try:
        text = request.read_text(encoding="utf-8")
    except OSError:
        return
    said = ""
    try:
        said = _DONE + act(text)
    except DayaheadError as error:
        said = f"{_REFUSED}{error}"
    finally:
        with suppress(OSError), replacing(answer, durable=False) as draft:
            draft.write_text(said, encoding="utf-8")
        request.unlink(missing_ok=True)


def _files(state: Path, name: str) -> tuple[Path, Path]:
    return state / f"{name}.request", state / f"{name}.answer"
