"""Units of energy, power and price, as headers and people write them."""

import re
from typing import Literal, NamedTuple

from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import quoted


class Unit(NamedTuple):
    """`factor` turns a value into kWh, kW or a price per kWh."""

    kind: Literal["energy", "power", "price"]
    factor: float
    name: str


WH, WATT = Unit("energy", 1e-3, "Wh"), Unit("power", 1e-3, "W")

_PREFIXES = {"": (1e-3, ""), "k": (1.0, "k"), "m": (1e3, "M"), "g": (1e6, "G")}
_SPELLINGS = (
    (r"kilo[-\s_]?w", "kw"),
    (r"mega[-\s_]?w", "mw"),
    (r"(?<![a-z])([km])[\s_-](?=wh?(?![a-z])|watt)", r"\1"),
    (r"watt[-\s_]?(hours?|hrs?|timer?|timmar|horas?|ora|stunden?|heures?|uur)", "wh"),
    (r"watts?(?![a-z])", "w"),
    (r"(?<![a-z])([km]?w)[·.*\s_-]?h(?:r|our)?s?(?![a-z])", r"\1h"),
    (r"wh\s*/\s*h(?![a-z])", "w"),
    (r"квт[·.*\s-]?ч", "kwh"),
)
_AMOUNT = re.compile(r"(?:(?<![a-z])([kmg]?)|([km])(?=wh))w(h?)(?![a-z])")
_PER_AREA_OR_SIZE = re.compile(r"wh?\s*/\s*(m\^?[2²]|sq|kw)")
_MONEY = r"[$€£¥¢]|(?<![a-z])(?:eur|euros?|usd|gbp|chf|aud|cad|nzd|sek|nok|dkk|pln|czk|kr)(?![a-z])"
_CENTS = (
    r"¢|(?:cents?|centimes?|c[eé]ntimos?|centesimi|centavos?)(?![a-z])|(?<![a-z])"
    r"(?:(?:eur|usd)?cts?|c|p|pence|rp|rappen|[öøo]re|snt|sent(?:i|tiä)|gr|grosz[ey]?)(?![a-z])"
)
_PER_ENERGY = re.compile(rf"(?:/|(?<![a-z])(?:per|pro|par|je)|{_MONEY}|{_CENTS})[\s_]*([km])wh")
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")


def find_unit(text: str) -> Unit | None:
    """The unit that a header or label states. One in brackets wins, and two rivals give None."""
    text = re.sub(r"(?<=[a-z]{2})(?=[KM]?Wh?\b|K[wW]\b)", " ", text).lower()
    text = re.sub(r"(?<=[a-z])k (?=w)", " k", text)
    for spelling, plain in _SPELLINGS:
        text = re.sub(spelling, plain, text)
    if _PER_AREA_OR_SIZE.search(text) or re.search(r"mills?\s*(/|per)", text):
        return None
    if match := _PER_ENERGY.search(text):
        return _price(match[1], cents=bool(re.search(_CENTS, text)))
    for part in (" ".join(_BRACKETS.findall(text)), text):
        units = {_amount(a or b, hours) for a, b, hours in _AMOUNT.findall(part)}
        if units:
            return units.pop() if len(units) == 1 else None
    return None


def bare_unit(text: str) -> Unit | None:
    """The unit of a cell that holds nothing else."""
    core = text.strip(" ()[]").lower().removeprefix("in ")
    return find_unit(core) if re.fullmatch(r"(\S{1,5}\s?/\s?)?[kmg]?w(h|atts?)?", core) else None


def as_price(unit: Unit) -> Unit:
    """In a column of prices, `MWh` means per MWh."""
    if unit.kind == "price":
        return unit
    if unit.name not in ("kWh", "MWh"):
        raise InputError(f"prices can't be in {unit.name}. Set unit to 'per kWh' or 'per MWh'.")
    return _price(unit.name[0].lower(), cents=False)


def parse_unit(text: str) -> Unit:
    """The value of the key `unit`."""
    if (unit := find_unit(text)) is None:
        raise InputError(
            f"unknown unit {quoted(text)}. Use W, kW, MW, Wh, kWh or MWh, or for prices "
            "'per kWh', 'cents per kWh' or 'per MWh'."
        )
    return unit


def mentions_money(text: str) -> bool:
    return bool(re.search(_MONEY, text.lower()))


def _amount(prefix: str, hours: str) -> Unit:
    factor, letter = _PREFIXES[prefix]
    return Unit("energy" if hours else "power", factor, f"{letter}W{hours}")


def _price(prefix: str, cents: bool) -> Unit:
    size, letter = _PREFIXES[prefix]
    return Unit("price", (0.01 if cents else 1.0) / size, f"{'cents ' * cents}per {letter}Wh")
