"""The checks for optional packages."""

from importlib.util import find_spec

from pvbess_gym.common.errors import InputError


def require_rl(purpose: str) -> None:
    """Raise `InputError`, with what to install, where the extra `rl` is missing."""
    require(purpose, "rl", "torch", "stable_baselines3", "tensorboard")


def require_onnx(purpose: str) -> None:
    require(purpose, "onnx", "onnx", "onnxruntime")


def require(purpose: str, extra: str, *packages: str) -> None:
    for package in packages:
        try:
            found = find_spec(package) is not None
        except ImportError:
            found = False
        if not found:
            raise InputError(
                f'{purpose} needs {package}. Install it with: pip install ".[{extra}]"'
            )
