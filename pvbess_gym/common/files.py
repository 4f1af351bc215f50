"""Atomic writes: a reader finds the old file or the new one, never a part of either."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pvbess_gym.common.errors import InputError


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` if the block succeeds.

    Missing folders are made.
    """
    target = Path(path)
    draft = target.parent / f".{target.stem}.{secrets.token_hex(4)}.part{target.suffix}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            with draft.open("r+b") as written:
                os.fsync(written.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{target}: can't be written: {error.strerror or error}.") from error


def remove_drafts(folder: Path) -> None:
    """Remove what a process left that was killed while writing. Hold the folder's lock for it."""
    for draft in folder.glob(f".*.{'[0-9a-f]' * 8}.part.*"):
        draft.unlink()


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write bytes, or text as UTF-8."""
    with atomic_path(path) as draft:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a file that can't be written now, rather than after the work that it should hold."""
    target = Path(path)
    nearest = next(folder for folder in target.absolute().parents if folder.exists())
    if target.is_dir():
        raise InputError(f"{target}: can't be written: it is a folder.")
    if not nearest.is_dir():
        raise InputError(f"{target}: can't be written: {nearest} is not a folder.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{target}: can't be written: {nearest} is read-only.")


@contextmanager
def locked_folder(folder: Path, busy: str) -> Iterator[None]:
    """Make a folder and keep other processes out. The system lifts the lock however this one ends.

    Raises:
        InputError: With `busy` as its cause, if another process holds the lock.
    """
    from filelock import FileLock, Timeout  # slow to import

    lock = FileLock(folder / ".lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout as error:
        raise InputError(f"{folder}: {busy}. Wait for it, or choose another folder.") from error
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"{folder}: can't be used as a folder: {cause}.") from error
    try:
        yield
    finally:
        lock.release()
