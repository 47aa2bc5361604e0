"""Write files that others may be reading, and leave them with their folder's owner."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def replacing(path: Path, durable: bool = True) -> Iterator[Path]:
    """Yield a draft's path. The draft replaces `path` once the block has succeeded."""
    make_folder(path.parent)
    draft = path.with_name(f".{path.name}.draft")
    draft.unlink(missing_ok=True)
    try:
        yield draft
        like_its_folder(draft)
        if durable:
            _sync(draft)
        draft.replace(path)
        if durable:
            _sync(path.parent)
    finally:
        draft.unlink(missing_ok=True)


def overwritten(path: Path, text: str) -> bool:
    """Write over a small file in one call, or return False. Line ends fill up its old length.

    That wears the flash less than `replacing`, as it allocates nothing. But a reader at that very
    moment may get parts of both texts, so they must differ in nothing that matters.
    """
    try:
        with path.open("r+b", buffering=0) as file:
            content = text.encode().ljust(os.fstat(file.fileno()).st_size, b"\n")
            return file.write(content) == len(content)
    except OSError:
        return False


def make_folder(path: Path) -> None:
    """With any that are missing above it, each of them owned like the one that holds it."""
    if not path.is_dir():
        make_folder(path.parent)
        path.mkdir(exist_ok=True)
        like_its_folder(path)


def like_its_folder(path: Path) -> None:
    """What root writes into the daemon's folder must stay the daemon's to change."""
    if os.name == "posix" and os.geteuid() == 0:
        folder = path.parent.stat()
        with suppress(OSError):
            os.chown(path, folder.st_uid, folder.st_gid)


def _sync(path: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
