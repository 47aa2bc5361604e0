"""Packages that only some sites need, and that may not be installed."""

from collections.abc import Iterator
from contextlib import contextmanager

from dayahead.basics.errors import DayaheadError

_EXTRA_OF = {"pyModbusTCP": "modbus"}


@contextmanager
def needing_extra() -> Iterator[None]:
    """A context for imports, in which a missing extra raises DayaheadError."""
    try:
        yield
    except ModuleNotFoundError as error:
        if (extra := _EXTRA_OF.get(str(error.name).partition(".")[0])) is None:
            raise
        raise DayaheadError(
            f'this needs {error.name}. In a checkout of dayahead, run pip install ".[{extra}]", '
            "and restart"
        ) from None
