"""Hashes of content. They name stored jobs, so a change here makes every sweep start again."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass

import numpy as np

# Names and purchase prices change no step, and the scales follow from the rest.
_NO_EFFECT = {"Site": ("name", "battery_price", "pv_price", "scales"), "Tariff": ("export_rule",)}


def key_of(inputs: Mapping[str, object]) -> str:
    return file_digest(json.dumps(inputs, sort_keys=True).encode())[:32]


def file_digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def digest(value: object) -> str:
    """A hash of arrays, plain values, and tuples and dataclasses of them."""
    total = hashlib.sha256()
    for part in _parts(value):
        total.update(len(part).to_bytes(8, "little") + part)
    return total.hexdigest()


def _parts(value: object) -> Iterator[bytes]:
    if is_dataclass(value):
        for field in sorted(fields(value), key=lambda field: field.name):
            content = getattr(value, field.name)
            # A field that a later version adds with a default leaves the stored keys valid.
            is_default = not isinstance(content, np.ndarray) and content == field.default
            if field.name not in _NO_EFFECT.get(type(value).__name__, ()) and not is_default:
                yield field.name.encode()
                yield from _parts(content)
    elif isinstance(value, tuple | list):
        yield f"{len(value)} items".encode()
        for item in value:
            yield from _parts(item)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype.name} {value.shape}".encode()
        yield value.astype(value.dtype.newbyteorder("<")).tobytes()
    elif isinstance(value, bytes):
        yield value
    elif isinstance(value, int | float | np.number):
        yield float(value).hex().encode()
    elif value is None or isinstance(value, str):
        yield ascii(value).encode()
    else:
        raise TypeError(f"{type(value).__name__} has no stable hash")
