"""Agents that follow rules or plan, and exact answers for `PVBESS/Markov-v0`."""

from pkgutil import resolve_name as _resolve
from typing import TYPE_CHECKING, Any

from pvbess_baselines.registry import make_baseline

if TYPE_CHECKING:
    from pvbess_baselines.driving.policy import as_policy
    from pvbess_baselines.paper.regret import Regret, regret
    from pvbess_baselines.paper.solver import Solution, solve

__all__ = ["Regret", "Solution", "as_policy", "make_baseline", "regret", "solve"]

# These need Numba, which is slow to import.
_MODULES = {
    "Regret": "paper.regret",
    "Solution": "paper.solver",
    "as_policy": "driving.policy",
    "regret": "paper.regret",
    "solve": "paper.solver",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return _resolve(f"{__name__}.{_MODULES[name]}:{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
