"""A record of OpenEI's Utility Rate Database (URDB), validated."""

import os
from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import decode, json_items, quoted, read_bytes, unpack
from pvbess_gym.common.toml import validate

# The download of the whole database has other names than the API.
_API_NAMES = {
    **{
        f"{part}strux": f"{part}structure"
        for part in ("energyrate", "demandrate", "flatdemand", "coincidentrate")
    },
    **{
        f"{part}{days}sched": f"{part}{days}schedule"
        for part in ("energy", "demand")
        for days in ("weekday", "weekend")
    },
    "demandrateunits": "demandrateunit",
    "flatdemandunits": "flatdemandunit",
    "demandreactpwrcharge": "demandreactivepowercharge",
}


def _tiers_of(period: object) -> object:
    """That download also wraps each period's tiers, as in `{"energyRateTiers": [...]}`."""
    if isinstance(period, dict) and len(period) == 1:
        ((name, tiers),) = period.items()
        return tiers if name.lower().endswith("tiers") else period
    return period


def _not_a_truth_value(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("it should be a number")
    return value


Number = Annotated[float, BeforeValidator(_not_a_truth_value), Field(ge=-1e12, le=1e12)]
Index = Annotated[int, BeforeValidator(_not_a_truth_value), Field(ge=0)]
Twelve = Field(min_length=12, max_length=12)
Schedule = Annotated[list[Annotated[list[Index], Field(min_length=24, max_length=24)]], Twelve]


class _Fields(BaseModel):
    """Records are written by many tools: keys vary in case, and unused fields may be empty."""

    model_config = ConfigDict(
        extra="allow", frozen=True, allow_inf_nan=False, str_strip_whitespace=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _tidy(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        given = {k.strip().lower(): v for k, v in data.items() if v not in (None, "", [])}
        return {_API_NAMES.get(name, name): value for name, value in given.items()}


class Tier(_Fields):
    rate: Number = 0.0
    adj: Number = 0.0
    sell: Number = 0.0
    max: Annotated[float, Field(ge=0)] | None = None
    unit: str = ""

    @property
    def price(self) -> float:
        return self.rate + self.adj


Structure = list[Annotated[list[Tier], BeforeValidator(_tiers_of), Field(min_length=1)]]


class Record(_Fields):
    """The fields that are modelled. The others are in `model_extra`."""

    energyratestructure: Structure = Field(default_factory=list)
    energyweekdayschedule: Schedule | None = None
    energyweekendschedule: Schedule | None = None
    fueladjustmentsmonthly: Annotated[list[Number], Twelve] | None = None
    demandratestructure: Structure = Field(default_factory=list)
    demandweekdayschedule: Schedule | None = None
    demandweekendschedule: Schedule | None = None
    flatdemandstructure: Structure = Field(default_factory=list)
    flatdemandmonths: Annotated[list[Index], Twelve] | None = None
    demandrateunit: str = ""
    flatdemandunit: str = ""
    demandunits: str = "kW"
    demandwindow: Number = 0.0
    fixedchargefirstmeter: Number | None = None
    fixedchargeunits: str = "$/month"
    fixedmonthlycharge: Number = 0.0
    mincharge: Number | None = None
    minchargeunits: str = "$/month"
    minmonthlycharge: Number = 0.0
    dgrules: str = ""
    usenetmetering: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.energyratestructure or self.demandratestructure or self.flatdemandstructure):
            raise ValueError(
                "it has no energyratestructure, so it isn't a URDB record. Download one from "
                "OpenEI's utility_rates API, with format=json and detail=full"
            )
        for structure, *schedules in (
            ("energyratestructure", "energyweekdayschedule", "energyweekendschedule"),
            ("demandratestructure", "demandweekdayschedule", "demandweekendschedule"),
            ("flatdemandstructure", "flatdemandmonths"),
        ):
            periods = len(getattr(self, structure))
            for name in schedules:
                schedule = getattr(self, name)
                if schedule is None and periods > 1:
                    raise ValueError(f"{structure} has {periods} periods, but {name} is missing")
                highest = max(max(m) if isinstance(m, list) else m for m in schedule or [0])
                if highest >= max(periods, 1):
                    raise ValueError(
                        f"{name} uses period {highest}, counted from 0, but {structure} has "
                        f"{periods} period(s)"
                    )
        return self


def read_record(path: str | os.PathLike[str], label: str | None) -> Record:
    """The record in a file: bare, inside the API's `items`, or in the whole database's download."""
    names, first = [], None
    for record in _records(decode(unpack(read_bytes(path)))):
        identifier, name, utility = _identity(record)
        fits = label is None or label.strip().casefold() in (identifier.casefold(), name.casefold())
        names.append((fits, identifier or name, ", ".join(filter(None, (name, utility)))))
        if fits and first is None:  # only one is kept: the whole database would fill the memory
            first = record
    if not names:
        raise InputError("it holds no URDB record.")
    if (count := sum(fits for fits, _, _ in names)) != 1:
        shown = [(key, about) for fits, key, about in names if fits or not count]
        choices = [quoted(key) + (f" ({quoted(about)})" if about else "") for key, about in shown]
        rest = f" and {len(choices) - 20:,} more" if len(choices) > 20 else ""
        called = f" called {quoted(label)}" if label else ""
        raise InputError(
            f"it holds {count:,} records{called}. Set urdb_label to one label of: "
            f"{', '.join(choices[:20])}{rest}."
        )
    return validate(Record, first, path)


def _records(text: str) -> Iterator[dict[str, Any]]:
    for item in json_items(text):
        fields = _by_plain_name(item)
        if "error" in fields:
            raise InputError(
                f"it holds the API's error, not a rate: {quoted(fields['error'], 200)}"
            )
        records = fields.get("items", item)
        for record in records if isinstance(records, list) else [records]:
            if not isinstance(record, dict):
                raise InputError("it holds no URDB record.")
            yield record


def _by_plain_name(item: object) -> dict[str, Any]:
    return {k.strip().lower(): v for k, v in item.items()} if isinstance(item, dict) else {}


def _identity(record: dict[str, Any]) -> tuple[str, str, str]:
    """A record's label, its name and its utility, under the API's keys or the download's."""
    fields = _by_plain_name(record)
    own_id = _by_plain_name(fields.get("_id")).get("$oid") or fields.get("_id")
    label = fields.get("label") or own_id
    name = fields.get("name") or fields.get("ratename")
    utility = fields.get("utility") or fields.get("utilityname")
    return str(label or "").strip(), str(name or "").strip(), str(utility or "").strip()
