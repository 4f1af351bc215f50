"""Workbooks: xlsx, xls and ods."""

import io
import re
import zipfile
from collections.abc import Sequence

from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import ARCHIVE_ERRORS
from pvbess_gym.readers.formats.cells import Sheet, cell_text, check_shape, collect, text_sheet


def workbook_sheets(data: bytes) -> dict[str, Sheet]:
    """The cells of each sheet of an xlsx, xls or ods file."""
    from python_calamine import CalamineWorkbook

    _check_extent(data)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in book.sheet_names
        }
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the library's Rust code isn't an Exception
        raise InputError(f"the workbook is damaged or locked: {error}.") from error
    return {name: _sheet(rows) for name, rows in sheets.items()}


def _sheet(rows: Sequence[Sequence[object]]) -> Sheet:
    sheet = collect(enumerate(([cell_text(cell) for cell in row] for row in rows), start=1), ".")
    if len(sheet.columns) == 1:  # a CSV file opened with the wrong separator, then saved
        return text_sheet("\n".join(sheet.columns[0][row] for row in range(len(rows))))
    return sheet


def _check_extent(data: bytes) -> None:
    """A sheet is loaded as a full rectangle, so one far-off cell could exhaust the memory."""
    if not data.startswith(b"PK"):
        return
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        parts = [archive.read(name) for name in archive.namelist() if name.endswith(".xml")]
    except ARCHIVE_ERRORS as error:
        raise InputError(f"the workbook is damaged: {error}.") from error
    for part in parts:
        if b"<!ENTITY" in part:
            raise InputError("the workbook declares XML entities, which are refused.")
        letters = set(re.findall(rb'c r="([A-Z]{1,9})\d+"[^>/]*>', part))
        if letters:
            rows = max(map(int, re.findall(rb'c r="[A-Z]+(\d{1,18})"[^>/]*>', part)), default=0)
            last = max(letters, key=lambda name: (len(name), name))
            check_shape(rows, sum((c - 64) * 26**i for i, c in enumerate(reversed(last))))
