"""The harness, the scores, the leaderboard, the figures, the sweeps and the command line."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pvbess_bench.harness import evaluate
    from pvbess_bench.results import Result

__all__ = ["Result", "evaluate"]


def __getattr__(name: str) -> Any:
    """Import on first use, so that `pvbess --help` doesn't wait for NumPy and Numba."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from pvbess_bench import harness, results

    return getattr(harness if name == "evaluate" else results, name)
