"""A `module:Class` agent's source: read without running it, hashed, and carried to the workers."""

import ast
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path

from pvbess_bench.sweep.keys import digest
from pvbess_gym.common.errors import InputError

Sources = tuple[tuple[str, bytes], ...]  # each file's path below the import root, and its content


@dataclass(frozen=True)
class UserCode:
    """`root` is the folder that the code is imported from, or None where it is installed."""

    location: str
    root: str | None
    sources: Sources

    @property
    def identity(self) -> dict[str, object]:
        return {"location": self.location, "source_sha256": digest(self.sources)}

    def ready(self) -> str:
        """Make sure that importing `location` here runs the code that was hashed."""
        if self.root is not None:
            _make_importable(Path(self.root), self.sources)
        elif read_user_code(self.location, ()).sources != self.sources:
            raise InputError(f"{self.location}: the worker has another version of it installed.")
        return self.location


def read_user_code(location: str, folders: Sequence[Path]) -> UserCode:
    """The code from among the installed packages, or else from the first of `folders` with it."""
    top = location.partition(":")[0].partition(".")[0]
    spec = find_spec(top) or PathFinder.find_spec(top, [str(folder) for folder in folders])
    place = spec and next(iter(spec.submodule_search_locations or ()), spec.origin)
    if not place or not Path(place).exists():
        raise InputError(f"{location}: no module {top!r} beside the sweep file, or installed.")
    root = Path(place).parent
    if root.resolve() not in [folder.resolve() for folder in folders]:
        return UserCode(location, None, tuple(_files(root, top)))
    found: dict[str, bytes] = {}
    waiting, seen = {top}, set()
    while waiting:
        seen.add(name := waiting.pop())
        for path, content in _files(root, name):
            found[path] = content
            waiting |= set(_imports(content)) - seen
    return UserCode(location, str(root.resolve()), tuple(sorted(found.items())))


def _files(root: Path, name: str) -> Iterator[tuple[str, bytes]]:
    for path in (root / f"{name}.py", *sorted((root / name).rglob("*.py"))):
        if path.is_file():
            yield path.relative_to(root).as_posix(), path.read_bytes()


def _imports(source: bytes) -> Iterator[str]:
    """The top-level modules that `source` imports anywhere, other than this project's."""
    try:
        nodes = ast.walk(ast.parse(source))
    except (SyntaxError, ValueError):  # the job that imports it reports this
        return
    for node in nodes:
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names = [node.module]
        yield from (name.partition(".")[0] for name in names if not name.startswith("pvbess_"))


@cache
def _make_importable(root: Path, sources: Sources) -> None:
    """The files in place are best, with their data beside them. Else the copies stand in."""
    if not all((root / p).is_file() and (root / p).read_bytes() == text for p, text in sources):
        root = Path(tempfile.mkdtemp())  # inside the worker's scratch folder, and removed with it
        for path, text in sources:
            (root / path).parent.mkdir(parents=True, exist_ok=True)
            (root / path).write_bytes(text)
    sys.path.insert(0, str(root))
