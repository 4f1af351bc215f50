"""TOML files checked against pydantic models, with errors that a person can act on."""

import copy
import os
import tomllib
from collections.abc import Iterator, Mapping
from datetime import datetime, time
from difflib import get_close_matches
from typing import Annotated, Any, TypeVar, get_args
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import MAX_DOCUMENT_BYTES, decode, quoted, read_bytes, reading

Model = TypeVar("Model", bound=BaseModel)
Amount = Annotated[float, Field(ge=0, le=1e12)]


class Table(BaseModel):
    """A frozen TOML table with no unknown keys, in which `true` and `"5"` are not numbers."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )


def read_toml(path: str | os.PathLike[str], newest_format: int = 1) -> dict[str, Any]:
    """A TOML file's content. A `format` above `newest_format` is refused before anything else."""
    with reading(path):
        text = decode(read_bytes(path, MAX_DOCUMENT_BYTES))
        try:
            data = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"it isn't valid TOML: {error}.{_syntax_hint(text)}") from error
        if isinstance(version := data.get("format"), int) and version > newest_format:
            raise InputError(
                f"it has format {version}, but this version reads up to format {newest_format}. "
                "Upgrade pvbess-gym."
            )
        return data


def _syntax_hint(text: str) -> str:
    lines = [line.partition("#")[0] for line in text.splitlines()]
    if any(mark in line for line in lines for mark in "“”‘’„"):
        return ' Use straight quotes, as in "meter.csv".'
    if any("\xa0" in line for line in lines):
        return " It has no-break spaces, as text from a web page does. Replace them."
    if any("\\" in line and '"' in line for line in lines):
        return " Write a Windows path with / or inside 'single quotes'."
    return ""


def validate(model: type[Model], data: object, source: object) -> Model:
    """`data` as a `model`, or an `InputError` that names `source`, the key and the cause."""
    with reading(source):
        try:
            return model.model_validate(data)
        except ValidationError as error:
            raise input_error(error, model) from error


def input_error(error: ValidationError, model: type[BaseModel]) -> InputError:
    """The fault most worth reporting. A misspelt key comes first, as it causes the others."""
    faults = error.errors()
    fault = next((f for f in faults if f["type"] == "extra_forbidden"), faults[0])
    if fault["type"] == "extra_forbidden":
        return _unknown_key(model, fault["loc"][:-1], str(fault["loc"][-1]))
    key, tables = _follow(model, fault["loc"])
    if fault["type"] == "missing":
        return InputError(f"{key} is missing.")
    if fault["type"] == "value_error":
        cause = fault["msg"].removeprefix("Value error, ").rstrip(".")
        return InputError(f"{key}: {cause}." if key else f"{cause}.")
    cause = fault["msg"].replace("Input should", "it should")
    if fault["type"] in ("model_type", "dict_type"):
        cause = "it should be a table of keys"
    given = fault["input"]
    if fault["type"] == "list_type" and isinstance(given, dict) and tables:
        return InputError(f"{key} is a list of tables, so head each with [[{key}]].")
    shown = quoted(given) if isinstance(given, str) else quoted(given)[1:-1]
    return InputError(f"{key or 'the content'} is {shown}: {cause[0].lower()}{cause[1:]}.")


def _unknown_key(model: type[BaseModel], table: tuple[int | str, ...], key: str) -> InputError:
    place, models = _follow(model, table)
    known = [name for inner in models for name in _fields(inner)]
    homes = [home for home, name in _all_keys(model) if name == key]
    nearest = get_close_matches(key.lower(), known, n=1) or [k for k in known if k.startswith(key)]
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    if homes:
        places = [f"in [{home}]" if home else "above the first [table]" for home in homes]
        hint += f" It belongs {' or '.join(list(dict.fromkeys(places))[:4])}."
    where = f" in [{place}]" if place else ""
    return InputError(f"unknown key {quoted(key)}{where}.{hint} Known keys: {', '.join(known)}.")


def _follow(
    model: type[BaseModel], location: tuple[int | str, ...]
) -> tuple[str, list[type[BaseModel]]]:
    """The dotted key at a location, without the tags of unions, and the models that fit there."""
    key, models, free_keys = "", [model], False
    for part in location:
        fitting = [_fields(inner)[part] for inner in models if part in _fields(inner)]
        if isinstance(part, int):
            key += f"[{part + 1}]"
        elif fitting:
            key += f".{part}"
            models = [inner for annotation in fitting for inner in _models_in(annotation)]
            free_keys = any("dict[" in str(annotation) for annotation in fitting)
        elif free_keys:
            key, free_keys = f"{key}.{part}", False
    return key.removeprefix("."), models


def _fields(model: type[BaseModel]) -> dict[Any, Any]:
    return {field.alias or name: field.annotation for name, field in model.model_fields.items()}


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if arguments := get_args(annotation):
        for argument in arguments:
            yield from _models_in(argument)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation


def _all_keys(model: type[BaseModel], table: str = "") -> Iterator[tuple[str, str]]:
    for name, annotation in _fields(model).items():
        yield table, name
        for inner in _models_in(annotation):
            if inner is not model:
                yield from _all_keys(inner, f"{table}.{name}".removeprefix("."))


def with_overrides(data: Mapping[str, Any], overrides: Mapping[str, object]) -> dict[str, Any]:
    """A copy of `data` with dotted keys, such as `battery.capacity_kwh`, set."""
    result = copy.deepcopy(dict(data))
    for dotted, value in overrides.items():
        *tables, key = dotted.split(".")
        table = result
        for name in tables:
            table = table.setdefault(name, {})
            if not isinstance(table, dict):
                raise InputError(f"{quoted(dotted)} can't be set: {quoted(name)} isn't a table.")
        table[key] = _as_in_toml(value)
    return result


def _as_in_toml(value: Any) -> Any:
    """A value from Python, in the type that a file would give."""
    if isinstance(value, os.PathLike | ZoneInfo):
        return str(value)
    if isinstance(value, list):
        return [_as_in_toml(item) for item in value]
    if isinstance(value, datetime) and value.time() == time():
        return value.date()
    return value.tolist() if hasattr(value, "tolist") else value  # NumPy values
