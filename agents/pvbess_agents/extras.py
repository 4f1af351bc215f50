"""The check for the optional packages that training needs."""

from importlib.util import find_spec

from pvbess_gym.common.errors import InputError


def require_rl(purpose: str) -> None:
    """Raise `InputError`, with what to install, where the extra `rl` is missing."""
    for package in ("torch", "stable_baselines3", "tensorboard"):
        try:
            found = find_spec(package) is not None
        except ImportError:
            found = False
        if not found:
            raise InputError(f'{purpose} needs {package}. Install it with: pip install ".[rl]"')
