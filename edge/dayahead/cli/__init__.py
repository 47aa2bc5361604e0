"""The command line. Each command imports what it needs only when it runs."""

import gc
import importlib
import os
import sys
from argparse import Namespace
from collections.abc import Sequence

from dayahead.basics.errors import DayaheadError
from dayahead.cli.parser import ON_WORKSTATION, build_parser
from dayahead.cli.terminal import prepare_terminal


def main(argv: Sequence[str] | None = None) -> int:
    prepare_terminal()
    arguments = build_parser().parse_args(argv)
    # The arrays are small: BLAS threads would only cost memory, and make sums vary by machine.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Looking for plugins means reading every installed package's metadata.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    # Starting up makes many objects and no garbage, so collecting as often only slows it.
    gc.set_threshold(20_000)
    try:
        return _dispatch(arguments) or 0
    except DayaheadError as error:
        print(f"dayahead: {error}", file=sys.stderr)
    except OSError as error:
        place = f"{error.filename2 or error.filename}: " if error.filename else ""
        print(f"dayahead: {place}{error.strerror or error}", file=sys.stderr)
    except MemoryError:
        print("dayahead: out of memory. Use less history, or a larger machine.", file=sys.stderr)
    except KeyboardInterrupt:
        return 130
    return 1


def _dispatch(arguments: Namespace) -> int | None:
    if arguments.command not in ON_WORKSTATION:
        module = "running" if arguments.command == "run" else "commands"
        return getattr(importlib.import_module(f"dayahead.cli.{module}"), arguments.command)(
            arguments
        )
    return on_workstation(arguments.command, arguments)


def on_workstation(command: str, arguments: Namespace) -> int | None:
    try:
        return getattr(importlib.import_module("dayahead_trainer.commands"), command)(arguments)
    except ModuleNotFoundError as error:
        raise DayaheadError(
            f"{command} needs the trainer's packages, and {error.name} is missing. "
            'In a checkout of dayahead, run: pip install ".[train]"'
        ) from None
