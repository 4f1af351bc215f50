"""Users' text stays text: it can't steer a terminal, or run as a formula in a spreadsheet."""

import io
import os
import sys
import unicodedata
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def printable(text: object, *, newlines: bool = False) -> str:
    """Text with control and direction characters spelled out. Give it to rich as a `Text`."""
    return "".join(
        character.encode("unicode_escape").decode()
        if unicodedata.category(character) in ("Cc", "Cf", "Cs", "Zl", "Zp")
        and not (newlines and character == "\n")
        else character
        for character in str(text)
    )


def cell(value: object) -> object:
    """A value for a CSV file. Text that a spreadsheet would calculate gets a leading quote."""
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value


def write_csv(path: str | os.PathLike[str], table: "pd.DataFrame") -> None:
    """Write a table atomically, without its index, and with its text made safe."""
    import pandas as pd  # not at the top: `pvbess --help` imports this module

    from pvbess_gym.common.files import atomic_path

    text = [name for name, kind in table.dtypes.items() if kind.kind == "O"]
    safe = table.copy()
    for name in text:
        # `map` would turn whole numbers beside an empty cell into 1.0.
        safe[name] = pd.Series([cell(value) for value in table[name]], table.index, object)
    with atomic_path(path) as draft:
        safe.rename(columns=cell).to_csv(draft, index=False, lineterminator="\n")


def escape_what_streams_lack() -> None:
    """Output that is redirected on Windows is in a code page, which lacks most of Unicode."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
            stream.reconfigure(errors="backslashreplace")
