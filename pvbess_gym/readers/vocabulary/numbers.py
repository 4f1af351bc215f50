"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Iterable

import numpy as np

from pvbess_gym.common.arrays import Floats, Ints
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import quoted, warn
from pvbess_gym.readers.vocabulary.column import Column
from pvbess_gym.readers.vocabulary.options import key

LARGEST = 1e15

_NO_VALUE = re.compile(
    r"[-–—?.*]*|n/?[ae]\.?|#n/?[av]|nan|null|none|nil|missing|unavailable|unknown|no data|<na>",
    re.IGNORECASE,
)
_NUMBER = re.compile(
    r"(?P<before>[-+−–(]?\s?[$€£¥]?\s?[-−]?)"
    r"(?P<digits>(?:\d{1,3}(?:[ '’]\d{3})+|\d+(?:[.,]\d{2,3})*?[.,]\d{3}(?=[.,]|$)|\d*)"
    r"(?:[.,]\d*)?)"
    r"(?P<exponent>e[-+]?\d{1,3})?"
    r"(?P<after>[-)]?)\s?(?P<unit>[kmg]?wh?|[$€£%])?",
    re.IGNORECASE | re.ASCII,
)
_PLAIN = re.compile(r"-?\d+(?:[.,]\d+)?", re.ASCII)
_COULD_BE_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def is_no_value(text: str) -> bool:
    return bool(_NO_VALUE.fullmatch(text))


def is_number(text: str) -> bool:
    return _split(text) is not None


def rough_numbers(column: Column) -> Floats:
    """The value of each distinct text that is a plain number, or NaN. It refuses nothing."""

    def value(text: str) -> float:
        try:
            return float(text.replace(",", "."))
        except ValueError:
            return np.nan

    values = np.array([value(text) for text in column.texts])
    return np.where(np.abs(values) < 1e19, values, np.nan)


def written_unit(text: str) -> str:
    """The unit or currency inside a cell such as `0.5 kWh`."""
    match = _NUMBER.fullmatch(text)
    return match["unit"] or match["before"].strip("-+−–( ") if match else ""


def _split(text: str) -> tuple[str, str, str] | None:
    """Sign, digits with their points and commas, and exponent."""
    if _PLAIN.fullmatch(text):
        return ("-", text[1:], "") if text[0] == "-" else ("", text, "")
    match = _NUMBER.fullmatch(text) if len(text) < 60 else None
    if not match or not match["digits"].strip(".,"):
        return None
    if ("(" in match["before"]) != (match["after"] == ")"):
        return None
    negative = match["after"] or set(match["before"]) & set("-−–")
    return "-" if negative else "", re.sub("[ '’]", "", match["digits"]), match["exponent"] or ""


def parse_numbers(
    column: Column, lines: Ints, name: str, decimal: str | None, usual: str | None
) -> Floats:
    """A column's values, with NaN where a cell has none.

    Args:
        decimal: The decimal mark, if the user has set it.
        usual: The mark to expect in this file, where the column itself doesn't show it.
    """

    def refuse(index: int, cause: str) -> InputError:
        line, text = lines[column.first_row(index)], quoted(column.texts[index])
        return InputError(f"line {line}: {text} in column {quoted(name)} {cause}")

    parts = [_split(text) for text in column.texts]
    for index, part in enumerate(parts):
        if part is None and not is_no_value(column.texts[index]):
            raise refuse(index, "isn't a number. Correct it, or empty the cell.")
    digits = [part[1] if part else "" for part in parts]
    shown = [_shown_mark(number) for number in digits]
    marks = {decimal} if decimal else set(shown) - {"", "?"}
    if "?" in shown and len(marks) != 1:
        marks = set() if marks else _likely_mark(digits, usual) or _by_thousands(digits, name)
        if not marks:
            raise refuse(
                shown.index("?"),
                f"could have decimals or thousands. Set {key('decimal')} to '.' or ','.",
            )
    values = np.full(len(parts), np.nan)
    for index, part in enumerate(parts):
        if part:
            mark = next(iter(marks)) if shown[index] == "?" else shown[index]
            if decimal and mark not in ("", decimal):
                raise refuse(index, f"doesn't fit decimal = {decimal!r}.")
            number = part[1].replace("." if mark == "," else ",", "").replace(",", ".")
            values[index] = float(part[0] + number + part[2])
    if (huge := np.flatnonzero(np.abs(values) > LARGEST)).size:
        raise refuse(int(huge[0]), "is too large to be a reading.")
    return values[column.codes]


def shown_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that some of these cells prove."""
    return {_shown_mark(part[1]) for part in map(_split, texts) if part} - {"", "?"}


def _shown_mark(digits: str) -> str:
    """The decimal mark that a number proves: "" if it has none, and "?" for one like 1,234."""
    last = max(digits.rfind("."), digits.rfind(","))
    if last < 0:
        return ""
    if digits.count(digits[last]) > 1:
        return "," if digits[last] == "." else "."
    return "?" if _COULD_BE_THOUSANDS.fullmatch(digits) else digits[last]


def _likely_mark(digits: list[str], usual: str | None) -> set[str]:
    """The decimal mark of a column whose only marks are like that of 1,234, if it is safe."""
    used = {mark for mark in ".," if any(mark in number for number in digits)}
    if used == {"."} and usual == ".":
        return used
    # With fixed decimals every number has the mark. With thousands, those under 1,000 lack it.
    all_marked = not any(number.isdigit() and int(number) for number in digits)
    return used if all_marked and used == {usual or "."} else set()


def _by_thousands(digits: list[str], name: str) -> set[str]:
    """The decimal mark of a column like 0, 640, 1,090, in which the mark must be for thousands."""
    marked = [number for number in digits if number and not number.isdigit()]
    used = {number[-4] for number in marked}
    # Decimals are either always written, so that 640 would have them, or lose their last zeros.
    hundreds = any(number.isdigit() and len(number) == 3 for number in digits)
    longer = any(number.isdigit() and len(number) > 3 for number in digits)
    keeps_zeros = any(number.endswith("0") for number in marked)
    if len(used) > 1 or longer or not (hundreds and keeps_zeros):
        return set()
    warn(
        f"{quoted(marked[0])} in column {quoted(name)} was read as thousands, since smaller "
        f"numbers have no decimals. Set {key('decimal')} to settle it."
    )
    return {".", ","} - used
