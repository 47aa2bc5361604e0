"""The bundles installed in a state folder, and which of them is to run."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pydantic import BaseModel, Field, ValidationError

from dayahead.basics.errors import BundleError
from dayahead.basics.files import make_folder, replacing
from dayahead.basics.timeline import iso_time
from dayahead.bundle import Bundle, read_bundle

KEPT_MODELS, MODELS_FOLDER = 10, "models"


class Installed(BaseModel):
    id: str = Field(pattern=r"^[0-9a-f-]+$")
    installed: str
    rolled_back: bool = False


class RegistryIndex(BaseModel):
    """`named` is the bundle that `--model` or the site file last pointed to."""

    models: list[Installed] = []
    named: str | None = None

    @property
    def usable(self) -> list[Installed]:
        """Those not rolled back, oldest first. The last is the one to run."""
        return [model for model in self.models if not model.rolled_back]


class ModelRegistry:
    def __init__(self, state: Path) -> None:
        self._folder = state / MODELS_FOLDER
        self._record = self._folder / "history.json"

    def changed_at(self) -> tuple[int, int] | None:
        try:
            found = self._record.stat()
        except OSError:
            return None
        return found.st_ino, found.st_mtime_ns

    def record(self) -> RegistryIndex:
        try:
            return RegistryIndex.model_validate_json(self._record.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            return RegistryIndex()
        except (OSError, ValidationError) as error:
            raise BundleError(
                f"{self._record} is unreadable; delete it, and install again: {error}"
            ) from None

    def read(self, model_id: str) -> Bundle:
        return read_bundle(self.path(model_id))

    def install(self, bundle: Bundle, content: bytes, named: bool = False) -> None:
        """Make a vetted bundle the one to run. A crash at any point leaves the old or the new."""
        with self._editing() as record:
            with replacing(self.path(bundle.id)) as draft:
                draft.write_bytes(content)
            others = [model for model in record.models if model.id != bundle.id]
            new = Installed(id=bundle.id, installed=iso_time(time.time()))
            record.models = [*others, new][-KEPT_MODELS:]
            record.named = bundle.id if named else record.named
        for model in others[: 1 - KEPT_MODELS]:
            self.path(model.id).unlink(missing_ok=True)

    def rollback(self) -> str:
        """Go back to the bundle before the current one, and return its id."""
        if len(self.record().usable) < 2:
            raise BundleError(f"{self._folder}: there is no earlier model to go back to.")
        with self._editing() as record:
            earlier, current = record.usable[-2:]
            self.read(earlier.id)
            current.rolled_back = True
        return earlier.id

    def path(self, model_id: str) -> Path:
        return self._folder / f"{model_id}.bundle"

    @contextmanager
    def _editing(self) -> Iterator[RegistryIndex]:
        make_folder(self._folder)
        lock = os.open(self._folder, os.O_RDONLY)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield (record := self.record())
            with replacing(self._record) as draft:
                draft.write_text(record.model_dump_json(indent=1), encoding="utf-8")
        finally:
            os.close(lock)
