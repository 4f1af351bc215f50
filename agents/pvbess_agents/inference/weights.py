"""The weight file: safetensors, so that loading it runs no code.

Tensor `"3.1"` is constant 1 of layer 3. The metadata key `pvbess` holds JSON with the format
version, the kind of each layer, the `PolicyInfo`, and a SHA-256 over all of these and the tensors:
safetensors itself doesn't notice a changed byte.
"""

import hashlib
import json
import os
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from pydantic import ValidationError
from safetensors import SafetensorError, safe_open

from pvbess_agents.inference.layers import LAYER_KINDS, Array, Layer
from pvbess_agents.inference.policy import Policy, PolicyInfo
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.files import write_atomically

FORMAT_VERSION = 1
POLICY_FILE = "policy.safetensors"  # its name in a training folder
_KEY = "pvbess"


def _tensors(policy: Policy) -> dict[str, Array]:
    return {
        f"{depth}.{place}": np.ascontiguousarray(constant)
        for depth, layer in enumerate(policy.layers)
        for place, constant in enumerate(layer.constants)
    }


def network_digest(policy: Policy) -> str:
    """The same for two policies with the same network, whatever is said of their training."""
    return _digest({"layers": [layer.kind for layer in policy.layers]}, _tensors(policy))


def save_policy(policy: Policy, path: str | os.PathLike[str]) -> None:
    tensors = _tensors(policy)
    header = {
        "format_version": FORMAT_VERSION,
        "layers": [layer.kind for layer in policy.layers],
        "info": policy.info.model_dump(mode="json"),
    }
    header["sha256"] = _digest(header, tensors)
    write_atomically(path, safetensors.numpy.save(tensors, {_KEY: json.dumps(header)}))


def load_policy(path: str | os.PathLike[str]) -> Policy:
    """Read a weight file, or the best policy of a training folder. It needs no torch.

    Raises:
        InputError: The file is missing, damaged, of another kind, or of a newer format.
    """
    file = Path(path)
    if file.is_dir():
        file /= POLICY_FILE
        if not file.is_file():
            raise InputError(f"{path} is not a training folder: it holds no {POLICY_FILE}.")
    header, tensors = _read(file)
    if header.pop("sha256", None) != _digest(header, tensors):
        raise _damaged(file, "its contents don't match its checksum")
    try:
        info = PolicyInfo.model_validate(header.get("info"))
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(str(part) for part in ("info", *first["loc"]))
        raise _damaged(file, f"{place}: {first['msg']}") from error
    policy = Policy(_layers(file, header.get("layers"), tensors), info, str(file))
    _check_network(policy, file)
    return policy


def _read(file: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    if not file.is_file():
        raise InputError(f"{file}: there is no such weight file or training folder.")
    try:
        with safe_open(file, framework="np") as stored:
            header = _header(file, stored.metadata() or {})
            return header, {name: stored.get_tensor(name) for name in stored.keys()}  # noqa: SIM118
    except OSError as error:
        raise InputError(f"{file}: can't be read: {error.strerror or error}.") from error
    except (SafetensorError, TypeError) as error:
        if file.suffix in (".zip", ".pkl", ".pt", ".pth"):
            raise InputError(
                f"{file} is not a weight file, and pickles are never opened, as they can run code. "
                "Load the model yourself and write it with pvbess_agents.export_policy."
            ) from error
        raise _damaged(file, f"it can't be read as safetensors ({error})") from error


def _header(file: Path, metadata: dict[str, str]) -> dict[str, Any]:
    if _KEY not in metadata:
        raise InputError(
            f"{file} is a safetensors file, but describes no policy. "
            "Write it with pvbess_agents.export_policy."
        )
    try:
        header = json.loads(metadata[_KEY])
    except (ValueError, RecursionError) as error:
        raise _damaged(file, "its description is not JSON") from error
    if not isinstance(header, dict) or not isinstance(header.get("format_version"), int):
        raise _damaged(file, "it names no format version")
    if header["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{file} has format version {header['format_version']}, and this pvbess-gym reads up "
            f"to {FORMAT_VERSION}. Upgrade pvbess-gym."
        )
    return header


def _layers(file: Path, kinds: object, tensors: dict[str, Array]) -> tuple[Layer, ...]:
    if not isinstance(kinds, list) or any(kind not in LAYER_KINDS for kind in kinds):
        raise _damaged(file, f"its layers must be among {', '.join(LAYER_KINDS)}")
    for name, tensor in tensors.items():
        if tensor.dtype.kind != "f" or not np.isfinite(tensor).all():
            raise _damaged(file, f"tensor {name!r} holds values that are not finite numbers")
        tensor.flags.writeable = False

    def constants(depth: int) -> tuple[Array, ...]:
        names = takewhile(tensors.__contains__, (f"{depth}.{place}" for place in count()))
        return tuple(tensors[name] for name in names)

    return tuple(Layer(kind, constants(depth)) for depth, kind in enumerate(kinds))


def _check_network(policy: Policy, file: Path) -> None:
    try:
        with np.errstate(all="ignore"):
            outputs = policy.outputs(np.zeros(len(policy.info.observation_names)))
    except (TypeError, ValueError) as error:
        raise _damaged(file, "its layers don't fit each other or its observations") from error
    width = 2 if policy.action == "targets" else 1
    is_action = outputs.ndim == 1 if policy.action == "discrete" else outputs.shape == (width,)
    if not is_action or not np.isfinite(outputs).all():
        raise _damaged(file, f"its output is not a {policy.action} action")


def _digest(header: dict[str, Any], tensors: dict[str, Array]) -> str:
    digest = hashlib.sha256(json.dumps(header, sort_keys=True).encode())
    for name, tensor in sorted(tensors.items()):
        digest.update(f"{name} {tensor.dtype.name} {tensor.shape}".encode() + tensor.tobytes())
    return digest.hexdigest()


def _damaged(file: Path, cause: str) -> InputError:
    return InputError(f"{file} is damaged: {cause}. Copy or export it again.")
