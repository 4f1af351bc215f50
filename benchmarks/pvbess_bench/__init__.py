"""The harness, the scores, the leaderboard, the figures, the sweeps and the command line."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pvbess_bench.harness.comparison import Comparison, compare
    from pvbess_bench.harness.lifetime import Lifetime, evaluate_lifetime
    from pvbess_bench.harness.results import Result
    from pvbess_bench.harness.scoring import evaluate

__all__ = ["Comparison", "Lifetime", "Result", "compare", "evaluate", "evaluate_lifetime"]

_MODULES = {
    "Comparison": "harness.comparison",
    "Lifetime": "harness.lifetime",
    "Result": "harness.results",
    "compare": "harness.comparison",
    "evaluate": "harness.scoring",
    "evaluate_lifetime": "harness.lifetime",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `pvbess --help` doesn't wait for NumPy and Numba."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
