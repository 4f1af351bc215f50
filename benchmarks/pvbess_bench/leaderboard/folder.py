"""An entry's folder on disk. It comes from a stranger, so nothing in it is taken on trust."""

import contextlib
import hashlib
import json
import stat
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from pydantic import ValidationError

from pvbess_bench.leaderboard.entry import FORMAT_VERSION, Entry, File
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.files import check_writable, write_atomically
from pvbess_gym.common.source import quoted, reading
from pvbess_gym.common.toml import input_error

ENTRY_FILE = "entry.json"
MAX_BYTES = 50_000_000
MAX_ENTRY_FILE_BYTES = 1_000_000
MAX_FILES = 500

_PUBLISHED = Path("benchmarks/leaderboard")
_LOCAL = Path("entries")


def default_home() -> Path:
    """Where a new entry goes: among the published ones in a checkout, or else into `entries`."""
    return _PUBLISHED if _PUBLISHED.is_dir() else _LOCAL


def find_entries(paths: Sequence[Path]) -> list[Path]:
    """The entries' folders, from entries and folders of entries. None means the usual places."""
    if not paths:
        beside_source = Path(__file__).parents[3] / _PUBLISHED  # in an editable install
        usual = _PUBLISHED if _PUBLISHED.is_dir() else beside_source, _LOCAL
        paths = [path for path in usual if path.is_dir()]
    found = {folder.resolve(): folder for path in paths for folder in _entries_in(path)}
    if not found:
        raise InputError(
            f"There are no entries in {' or '.join(map(str, paths or (_PUBLISHED, _LOCAL)))}. "
            "Give a folder of entries, or make one with `pvbess leaderboard submit`."
        )
    return list(found.values())


def _entries_in(path: Path) -> list[Path]:
    with _refusing_os_errors():
        if path.name == ENTRY_FILE and path.is_file():
            return [path.parent]
        if not path.is_dir():
            raise InputError(f"{path} is not an entry's folder, or a folder of entries.")
        if (path / ENTRY_FILE).exists() or (path / ENTRY_FILE).is_symlink():
            return [path]
        return sorted(p for p in path.iterdir() if p.is_dir() and not p.name.startswith("."))


@contextlib.contextmanager
def _refusing_os_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror or error}.") from error


def read_entry(folder: Path) -> Entry:
    """An entry whose files are all inside its folder, within the limits, and as it lists them."""
    with reading(folder), _refusing_os_errors():
        sizes = _sizes(folder)
        entry = _parse(folder, sizes)
        for file in dict.fromkeys(entry.files):
            _check_file(folder, file, sizes.get(file.path))
        return entry


def _sizes(folder: Path) -> dict[str, int]:
    """The size of each file, by its path in the folder. No file is opened."""
    sizes: dict[str, int] = {}
    for count, path in enumerate(folder.rglob("*"), 1):
        name, status = path.relative_to(folder).as_posix(), path.lstat()
        if count > MAX_FILES:
            raise InputError(f"the entry is oversized: it has more than {MAX_FILES} files.")
        if stat.S_ISLNK(status.st_mode):
            raise InputError(
                f"{quoted(name)} is a symbolic link, and so a path that may leave the entry's "
                "folder. Put the file itself there."
            )
        if stat.S_ISREG(status.st_mode):
            sizes[name] = status.st_size
        elif not stat.S_ISDIR(status.st_mode):
            raise InputError(f"{quoted(name)} is not a regular file.")
    _check_size("the entry", sum(sizes.values()), MAX_BYTES)
    return sizes


def _check_size(what: str, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"{what} is oversized: it has {size:,} bytes, and the limit is {limit:,}.")


def _parse(folder: Path, sizes: Mapping[str, int]) -> Entry:
    if ENTRY_FILE not in sizes:
        raise InputError(f"it holds no {ENTRY_FILE}, so it is not an entry.")
    _check_size(ENTRY_FILE, sizes[ENTRY_FILE], MAX_ENTRY_FILE_BYTES)
    with reading(folder / ENTRY_FILE):
        try:
            text = (folder / ENTRY_FILE).read_text(encoding="utf-8-sig")
            data = json.loads(text, object_pairs_hook=_without_repeats)
        except (ValueError, RecursionError) as error:
            raise InputError(f"it is truncated or not valid JSON: {error}.") from error
        version = data.get("format_version") if isinstance(data, dict) else None
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError(
                f"it has format version {version}, and this pvbess-gym reads up to "
                f"{FORMAT_VERSION}. Upgrade pvbess-gym."
            )
        try:
            return Entry.model_validate_json(text)
        except ValidationError as error:
            raise input_error(error, Entry) from error


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    """With a key given twice, a reviewer might read one value and the check the other."""
    table: dict[str, object] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {quoted(key)} stands twice")
        table[key] = value
    return table


def _check_file(folder: Path, file: File, size: int | None) -> None:
    if size is None:
        raise InputError(f"{file.path} is missing.")
    if size < file.bytes:
        raise InputError(f"{file.path} is truncated: it has {size:,} of {file.bytes:,} bytes.")
    if describe(file.path, (folder / file.path).read_bytes()) != file:
        raise InputError(
            f"{file.path} was changed after the entry was made: its checksum doesn't match. "
            "Submit the agent again."
        )


def describe(path: str, content: bytes) -> File:
    return File(path=path, bytes=len(content), sha256=hashlib.sha256(content).hexdigest())


def check_free(folder: Path, overwrite: bool) -> None:
    """Refuse a folder that holds anything but an entry which may be replaced."""
    check_writable(folder / ENTRY_FILE)
    with reading(folder), _refusing_os_errors():
        if not (folder / ENTRY_FILE).exists():
            if folder.is_dir() and any(folder.iterdir()):
                raise InputError("it is not empty, and is not an entry. Choose another --out.")
        elif overwrite:
            _sizes(folder)  # a link in the old entry would lead the new files elsewhere
        else:
            raise InputError(
                "it holds an entry. Replace it with --overwrite, or choose another --out."
            )


def write_entry(folder: Path, entry: Entry, contents: Mapping[str, bytes]) -> None:
    """Write an entry and its files. Of an earlier entry, only the files that it listed go."""
    text = entry.model_dump_json(indent=2) + "\n"
    with reading(folder):
        _check_size("the entry", len(text) + sum(map(len, contents.values())), MAX_BYTES)
    earlier: list[File] = []
    with contextlib.suppress(InputError, OSError):
        earlier = _parse(folder, _sizes(folder)).files
    for path, content in contents.items():
        write_atomically(folder / path, content)
    write_atomically(folder / ENTRY_FILE, text)
    for file in earlier:
        if file.path not in (*contents, ENTRY_FILE) and (folder / file.path).is_file():
            (folder / file.path).unlink()
