"""The options that decide what an agent is shown. Weight files and entries record them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from pvbess_gym.common.errors import InputError, unknown

OBSERVATIONS = ("features", "raw", "dict")
LONGEST_WINDOW_HOURS = 31 * 24


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    """`value` as an `int`, if it is a whole number within the limits."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if number.is_integer() and number >= least and (most is None or number <= most):
            return int(number)
    limits = f"{least} or more" if most is None else f"from {least} to {most}"
    raise InputError(f"{name} is {value!r}: it must be a whole number, {limits}.")


def true_or_false(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} is {value!r}: it must be True or False.")
    return bool(value)


@dataclass(frozen=True, kw_only=True)
class Options:
    """What an agent is shown.

    Attributes:
        observation: `"features"` for forecasts and a rule, `"raw"` for scaled windows of the
            series themselves, or `"dict"` for those by name and in physical units.
        history_hours: How far the raw windows of load and PV reach back.
        foresight_hours: How far ahead the true load and PV are shown.
        delay: Whether all that is shown of load and PV is one step old.
    """

    observation: str = "features"
    history_hours: int = 24
    foresight_hours: int = 0
    delay: bool = False

    def __post_init__(self) -> None:
        if self.observation not in OBSERVATIONS:
            raise unknown("observation", self.observation, OBSERVATIONS)
        for name in ("history_hours", "foresight_hours"):
            hours = whole_number(name, getattr(self, name), 0, LONGEST_WINDOW_HOURS)
            object.__setattr__(self, name, hours)
        object.__setattr__(self, "delay", true_or_false("delay", self.delay))

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Options":
        """The inverse of `to_dict`. An unknown key is an `InputError`."""
        for name in values:
            if name not in OPTION_NAMES:
                raise unknown("environment option", name, OPTION_NAMES)
        return cls(**values)

    def to_dict(self) -> dict[str, Any]:
        """Those that are not the defaults, for JSON or as keywords of an environment."""
        return {name: value for name, value in vars(self).items() if value != vars(DEFAULTS)[name]}

    @property
    def ranked(self) -> bool:
        """Whether the agent knows just what every other agent knows."""
        return not (self.foresight_hours or self.delay)


OPTION_NAMES = tuple(field.name for field in fields(Options))
DEFAULTS = Options()
