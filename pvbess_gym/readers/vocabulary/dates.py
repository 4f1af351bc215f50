"""The spellings of dates and times of day."""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from pvbess_gym.readers.vocabulary.words import plain
from pvbess_gym.readers.vocabulary.zones import (
    DAY,
    FIRST_YEAR,
    HOUR,
    LAST_YEAR,
    MINUTE,
    parse_offset,
)

NO_YEAR = 0
PVGIS_STAMP = re.compile(r"\d{8}:\d{4}")

_MONTH_NAMES = (
    "january januar januari janvier enero gennaio janv",
    "february februar februari fevrier febrero febbraio",
    "march marz maart mars marzo mrz mrt",
    "april avril abril aprile",
    "may mai mei mayo maggio",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august augustus aout agosto",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember decembre diciembre dicembre",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_WEEKDAY = re.compile(
    r"^(?:mon|tue|wed|thu|fri|sat|sun|mo|di|mi|do|fr|sa|so|ma|wo|vr|za|zo)"
    r"(?:[a-z]*day|[a-z]*[td]ag|ttwoch|s|rs)?\b[.,]*\s*"
)
_NUMERIC_DATE = re.compile(
    r"(\d{4}|\d\d?)\s?[-/.年]\s?(\d\d?)\s?[-/.月]\s?(\d{4}|\d\d?)[.日]?|(\d{4})(\d\d)(\d\d)",
    re.ASCII,
)
_DATE_WITHOUT_YEAR = re.compile(r"(\d\d?)[-/](\d\d?)|(\d\d?)\.(\d\d?)\.", re.ASCII)
_CLOCK = r"(\d\d?)(?:[ab]?[:.h](\d\d)(?:[:.](\d\d)(?:[.,](\d+))?)?)?\s*(?:([ap])\.?\s?m\b\.?)?"
_TIME = re.compile(rf"{_CLOCK}\s*(?:uhr|h\b)?(.*)", re.ASCII | re.DOTALL)
_UNTIL = re.compile(r"(?:(?<=\s)-|-(?=\s)|[–—~/]|\b(?:to|bis|tot)\b)\s*(?=\d)")
_TIME_START = re.compile(
    r"(?<![\d:])\d\d?[AB]?[:h]\d\d|(?<![\d:./-])\d\d?\s?[AaPp]\.?[Mm]\b"
    r"|(?<=\d[ T])\d\d?\.\d\d(?:\.\d\d)?$|(?<=\d{4}[ T])\d\d?$|(?<=-\d\d[ T])\d\d?$"
)
_COMPACT = re.compile(r"(\d{8})[T:_ ]?(\d\d)(\d\d)(\d\d)?((?:Z|[+-]\d\d:?\d\d)?)")
_TIME_FIRST = re.compile(r"(\d\d?:\d\d(?::\d\d)?(?:\s?[AaPp][Mm])?),?\s+(\d+[-/.]\d+[-/.]\d+)")
_YEAR_LAST = re.compile(r"(\w{3} \w{3} +\d\d?) (\d\d:\d\d:\d\d(?: [A-Z]{3,4})?) (\d{4})")
_ZONE_NAME = re.compile(
    r"\[[\w/+-]+\]|\(?\b(?:[a-z]{1,3}t/[a-z]{1,3}t|[ci]st|[ecmp]t|dst|std)\b\)?"
)
# Words for "at" or "o'clock" that stand between a date and its time.
_AT = r"kl|klo|klokka|klockan|godz|um|om|at|à|alle|ore"
_AT_WORD = re.compile(rf"(?i)(?<=[\d.,])\s+(?:{_AT})\b\.?\s*(?=\d)")
_HOUR_RANGE = re.compile(r"(.*\d\.?),?\s+(\d\d?)\s?[-–]\s?(\d\d?)(?:\s?(?:h|Uhr))?")
_OBIS_CODE = re.compile(r"\d\.\d\d?\.\d")


class Time(NamedTuple):
    """A time of day. `offset` is from UTC, and `length` is that of a range, or 0."""

    seconds: int
    offset: int | None = None
    length: int = 0


def split_stamp(text: str) -> tuple[str, str]:
    """A cell's date and its time, either of which may be empty."""
    if text[:8].isdigit() and (match := _COMPACT.fullmatch(text)):
        return match[1], f"{match[2]}:{match[3]}:{match[4] or '00'}{match[5]}"
    if text[:1].isalpha() and (match := _YEAR_LAST.fullmatch(text)):
        return f"{match[1]} {match[3]}", match[2]
    text = _AT_WORD.sub(" ", text)
    if (match := _HOUR_RANGE.fullmatch(text)) and date_readings(match[1]):
        return match[1], f"{match[2]}:00 - {match[3]}:00"
    if not (match := _TIME_START.search(text)):
        return text, ""
    if match.start() == 0 and (reverse := _TIME_FIRST.fullmatch(text)):
        return reverse[2], reverse[1]
    return text[: match.start()].rstrip(" ,_Tt-@").removesuffix(" a"), text[match.start() :]


@lru_cache(maxsize=4096)
def date_readings(text: str) -> dict[str, tuple[int, int, int]]:
    """Year, month and day under each order that the spelling allows. They may not exist."""
    text = _WEEKDAY.sub("", text.lower())
    if _OBIS_CODE.fullmatch(text):  # a meter's register, such as 1.8.0
        return {}
    if match := _NUMERIC_DATE.fullmatch(text):
        a, b, c = (part for part in match.groups() if part)
        if len(a) == 4:
            return dict.fromkeys(("DMY", "MDY", "YMD"), (int(a), int(b), int(c)))
        readings = {"DMY": (_year(c), int(b), int(a)), "MDY": (_year(c), int(a), int(b))}
        return readings | ({"YMD": (_year(a), int(b), int(c))} if len(c) < 4 else {})
    if match := _DATE_WITHOUT_YEAR.fullmatch(text):
        first, second = (int(part) for part in match.groups() if part)
        return {"DMY": (NO_YEAR, second, first), "MDY": (NO_YEAR, first, second)}
    return _named_month_readings(text)


def _named_month_readings(text: str) -> dict[str, tuple[int, int, int]]:
    parts = re.findall(r"[0-9]+|[^\W\d]+", plain(re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)))
    numbers = [part for part in parts if part.isascii() and part.isdigit() and len(part) <= 4]
    names = [part for part in parts if part not in numbers and part != "de"]
    if len(names) != 1 or names[0] not in _MONTHS or not 1 <= len(numbers) <= 2:
        return {}
    if len(numbers[0]) == 4:
        numbers.reverse()
    if len(numbers[0]) > 2:
        return {}
    year = _year(numbers[1]) if len(numbers) == 2 else NO_YEAR
    return dict.fromkeys(("DMY", "MDY", "YMD"), (year, _MONTHS[names[0]], int(numbers[0])))


def month_named(word: str) -> int | None:
    """The number of a month's name or its short form, in lower case."""
    return _MONTHS.get(word)


def _year(text: str) -> int:
    year = int(text)
    if len(text) > 2:
        return year or -1  # 0000 is a wrong year, not a missing one
    return year + (2000 if year < 70 else 1900)


def day_number(year: int, month: int, day: int) -> int | None:
    """Days since 1970, or None for a date that doesn't exist or is out of range."""
    try:
        days = (date(year, month, day) - date(1970, 1, 1)).days
    except ValueError:
        return None
    return days if FIRST_YEAR <= year <= LAST_YEAR else None


def parse_time(text: str, check: bool = True) -> Time | None:
    """A time such as `7:15 PM`, `19:15:00+01:00` or `19:15 - 19:30`.

    With `check` off only the spelling counts, so `77:77` passes.
    """
    match = _TIME.fullmatch(text.lower())
    if not match:
        return None
    hour, minute, second = (int(part or 0) for part in match.group(1, 2, 3))
    # A day has a 25th hour when the clock goes back.
    if check and (hour > (12 if match[5] else 25) or minute > 59 or second > 60):
        return None
    if match[5]:
        hour = hour % 12 + 12 * (match[5] == "p")
    seconds = hour * HOUR + minute * MINUTE + second + ((match[4] or "0")[0] >= "5")
    rest = text.lower()[match.start(6) :]
    if (offset := parse_offset(rest)) is not None:
        return Time(seconds, offset)
    suffix, *until = _UNTIL.split(" " + rest, maxsplit=1)
    suffix = _ZONE_NAME.sub("", suffix).strip(" ()")
    offset = parse_offset(suffix)
    if offset is None and (named := re.fullmatch(r"(\S+) \(?[a-z ]+", suffix)):
        offset = parse_offset(named[1])  # "-0800 PST"
    if suffix and offset is None:
        return None
    if not until:
        return Time(seconds, offset)
    end = parse_time(split_stamp(until[0])[1], check)
    return end and Time(seconds, offset, (end.seconds - seconds) % DAY)
