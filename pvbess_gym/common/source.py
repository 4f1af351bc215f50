"""A user's file as bytes, text or JSON, within the limits on size."""

import codecs
import gzip
import io
import json
import os
import re
import sys
import traceback
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import takewhile
from pathlib import Path
from typing import Any

from pvbess_gym.common.errors import InputError, InputWarning

MAX_BYTES = 500_000_000
MAX_ROWS = 10_000_000
MAX_DOCUMENT_BYTES = 20_000_000  # site files and the like

ARCHIVE_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949"]
_NOT_SPACE = re.compile(r"\S")
_place: ContextVar[str] = ContextVar("place", default="")
_quiet: ContextVar[bool] = ContextVar("quiet", default=False)


class InputFileError(InputError):
    """An error that already names its file."""


@contextmanager
def reading(place: object) -> Iterator[None]:
    """Put the name of a file before each error and warning that the block raises."""
    token = _place.set(f"{place}: ")
    try:
        yield
    except InputFileError:
        raise
    except InputError as error:
        raise InputFileError(f"{place}: {error}") from error.__cause__
    finally:
        _place.reset(token)


@contextmanager
def quietly() -> Iterator[None]:
    """Drop the block's warnings, for a look at data that may not be used."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def warn(message: str) -> None:
    """Report a repair or an assumption, under the name of the file being read."""
    if _quiet.get():
        return
    # Python shows a line of code with each warning, and the user's own is the one that helps.
    package = str(Path(__file__).parents[1]) + os.sep
    files = (frame.f_code.co_filename for frame, _ in traceback.walk_stack(sys._getframe()))
    depth = sum(1 for _ in takewhile(lambda file: file.startswith(package), files))
    warnings.warn(_place.get() + message, InputWarning, stacklevel=depth + 1)


def quoted(text: object, width: int = 70) -> str:
    """A user's text for a message: short, and with control characters escaped."""
    text = str(text)
    return repr(text if len(text) <= width else text[: width - 1] + "…")


def listed(texts: list[str], most: int = 20) -> str:
    """Names for a message."""
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(quoted(text) for text in texts[:most]) + rest


def locate(folder: Path, name: str) -> Path:
    """A file that a site file names. Those travel between systems, so either slash will do."""
    return folder / os.path.expanduser(name.replace("\\", "/"))  # noqa: PTH111 (Path's can raise)


def read_bytes(path: str | os.PathLike[str], limit: int = MAX_BYTES) -> bytes:
    """The content of a file that is neither empty nor past the limit."""
    try:
        check_size(Path(path).stat().st_size, limit)
        with Path(path).open("rb") as file:
            # A pipe has no size to check beforehand.
            data = file.read() if Path(path).is_file() else file.read(limit + 1)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"can't be read: {getattr(error, 'strerror', error)}.") from error
    check_size(len(data), limit)
    if not data or data.isspace():
        raise InputError("the file is empty.")
    return data


def check_size(size: int, limit: int = MAX_BYTES) -> None:
    if size > limit:
        raise InputError(f"it is larger than the limit of {limit // 10**6} MB. Use a part of it.")


def check_rows(rows: int, what: str = "rows") -> None:
    if rows > MAX_ROWS:
        raise InputError(
            f"{rows:,} {what} are past the limit of {MAX_ROWS:,}. Use less time or longer steps."
        )


def unpack(data: bytes) -> bytes:
    """The one file inside a gzip or zip download. Workbooks and other files pass unchanged."""
    try:
        if data.startswith(b"\x1f\x8b"):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
            check_size(len(data))
        if not data.startswith(b"PK\x03\x04"):
            return data
        archive = zipfile.ZipFile(io.BytesIO(data))
        check_size(sum(member.file_size for member in archive.infolist()))
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if {"[Content_Types].xml", "mimetype"} & set(names):
            return data
        if len(names) != 1:
            raise InputError(f"the archive holds {listed(names)}. Unpack it and name one file.")
        return archive.read(names[0])
    except InputError:
        raise
    except ARCHIVE_ERRORS as error:
        raise InputError(f"the archive or workbook is damaged: {error}.") from error


def decode(data: bytes, encoding: str | None = None) -> str:
    """Text with `\\n` for every line end, and no byte-order marks."""
    encoding = encoding or _marked_encoding(data)
    try:
        text = data.decode(encoding) if encoding else _decode_unmarked(data)
    except (UnicodeError, LookupError) as error:
        raise InputError(f"it can't be read as {encoding} text: {error}.") from error
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("it isn't text. Save it as CSV or xlsx.")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Digits and separators in UTF-16 leave every other byte empty.
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None


def _decode_unmarked(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        pass
    # A code page only changes names, never digits. A few accents in a header are too little for
    # a detector, so it is asked only where whole words are outside ASCII.
    sample = b"\n".join(line for line in data[:200_000].splitlines() if not line.isascii())
    if b"####" in bytes(35 if byte > 127 else 32 for byte in sample[:5000]):
        from charset_normalizer import from_bytes

        if match := from_bytes(sample, cp_isolation=_CODE_PAGES).best():
            return data.decode(match.encoding, errors="replace")
    # Older Macs and DOS programs have Western code pages too, with the letters in other places.
    western = (page for page in ("cp1252", "mac_roman", "cp850") if _reads_well(sample, page))
    return data.decode(next(western, "cp1252"), errors="replace")


def _reads_well(sample: bytes, page: str) -> bool:
    """Whether all that is outside ASCII is a common sign, or a Latin letter within a word."""
    text = sample[:5000].decode(page, errors="replace")
    text = re.sub(r"[\xa0€£¥¢°²³µ§©®–—‘’“”„«»·…]", " ", text)
    words = re.findall(r"[A-Za-z]*[^\x00-\x7f](?:[A-Za-z]|[^\x00-\x7f])*", text)
    return all(
        re.fullmatch(r"[A-Za-zÀ-ÖØ-öø-ÿŒœŠšŽž]{2,}|[àáåèéøØ]", word)
        and (word.isupper() or not re.search("[À-Þ]", word[1:]))
        for word in words
    )


def parse_json(text: str) -> Any:
    """A JSON document, in which no key has two values."""
    with _json_errors():
        return json.loads(text, object_pairs_hook=_without_conflicts)


def json_items(text: str) -> Iterator[Any]:
    """One at a time, the items of a JSON list, or else each document of the text: JSON Lines."""
    decoder = json.JSONDecoder(object_pairs_hook=_without_conflicts)

    def past_space(place: int) -> int:
        return match.start() if (match := _NOT_SPACE.search(text, place)) else len(text)

    with _json_errors():
        place = past_space(0)
        while place < len(text):
            if text[place] != "[":
                item, place = decoder.raw_decode(text, place)
                yield item
            elif text.startswith("]", past_space(place + 1)):
                place = past_space(place + 1) + 1
            else:
                while text[place] != "]":
                    item, place = decoder.raw_decode(text, past_space(place + 1))
                    yield item
                    if not text.startswith((",", "]"), place := past_space(place)):
                        raise json.JSONDecodeError("Expecting ',' delimiter", text, place)
                place += 1
            place = past_space(place)


@contextmanager
def _json_errors() -> Iterator[None]:
    try:
        yield
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{place}: it isn't valid JSON: {error.msg}.") from error
    except InputError:
        raise
    except (RecursionError, ValueError) as error:
        raise InputError(f"it isn't usable JSON: {error}.") from error


def _without_conflicts(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        for key, value in pairs:
            if fields[key] != value:
                raise InputError(f"the key {quoted(key)} appears twice, with different values.")
    return fields
