"""A record of OpenEI's Utility Rate Database (URDB), validated."""

import os
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import (
    MAX_DOCUMENT_BYTES,
    decode,
    listed,
    parse_json,
    quoted,
    read_bytes,
)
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
    """The record in a file: bare, in a list, or inside the API's `items`."""
    document = parse_json(decode(read_bytes(path, MAX_DOCUMENT_BYTES)))
    if isinstance(document, dict):
        fields = {name.strip().lower(): value for name, value in document.items()}
        if "error" in fields:
            raise InputError(
                f"it holds the API's error, not a rate: {quoted(fields['error'], 200)}"
            )
        document = fields.get("items", document)
    records = document if isinstance(document, list) else [document]
    if not records or not all(isinstance(record, dict) for record in records):
        raise InputError("it holds no URDB record.")
    names = [f"{record.get('label', '')} {record.get('name', '')}".strip() for record in records]
    if label is not None:
        records = [r for r in records if label in (r.get("label"), r.get("name"))]
    if len(records) != 1:
        count = f"{len(records)} records" + (f" called {quoted(label)}" if label else "")
        raise InputError(f"it holds {count}. Set urdb_label to one label of: {listed(names)}.")
    return validate(Record, records[0], path)
