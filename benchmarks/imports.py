"""The project's files that a module depends on, found from its import statements."""

import ast
from collections.abc import Iterator
from functools import cache
from importlib.util import find_spec, resolve_name
from pathlib import Path

HERE = Path(__file__).resolve().parent
# The packages count where Python finds them, which may be another checkout.
FOLDERS = (
    HERE,
    *(Path(find_spec(name).origin).parents[1] for name in ("dayahead", "dayahead_trainer")),
    HERE.parent,
)


def imported_by(module: str) -> dict[str, Path]:
    """The module, and all of the project's that it may import, even inside a function."""
    found, waiting, seen = {}, {module}, {""}
    while waiting:
        seen.add(name := waiting.pop())
        if file := _file_of(name):
            found[name], parent = file, name.rpartition(".")[0]
            package = name if _is_package(file) else parent
            waiting |= {parent, *_named_in(file.read_bytes(), package)} - seen
    return dict(sorted(found.items()))


def files_of(modules: dict[str, Path]) -> dict[str, Path]:
    """The modules' source, and the data that their packages hold, such as the starter network."""
    return modules | {
        f"{name}/{data.relative_to(file.parent)}": data
        for name, file in modules.items()
        if _is_package(file)
        for data in _data_in(file.parent)
    }


def _file_of(module: str) -> Path | None:
    stem = module.replace(".", "/")
    files = (folder / f"{stem}{end}" for folder in FOLDERS for end in ("/__init__.py", ".py"))
    return next(filter(Path.is_file, files), None)


def _is_package(file: Path) -> bool:
    return file.name == "__init__.py"


@cache
def _named_in(source: bytes, package: str) -> list[str]:
    """In `from a import b`, both `a` and `a.b` may be modules."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), package)
            names += [origin, *(f"{origin}.{alias.name}" for alias in node.names)]
    return names


def _data_in(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.is_file() and path.suffix != ".py":
            yield path
        elif path.is_dir() and path.name != "__pycache__" and not (path / "__init__.py").exists():
            yield from _data_in(path)
