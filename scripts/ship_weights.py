"""Put the weights that a finished sweep trained in place of the shipped ones.

pvbess sweep benchmarks/retrain.toml --out runs/retrain
python scripts/ship_weights.py runs/retrain
"""

import argparse
import csv
from dataclasses import replace
from pathlib import Path

import numpy as np

from pvbess_agents import Policy, load_policy
from pvbess_agents.inference.layers import Array
from pvbess_agents.inference.shipped import ALGORITHMS, shipped_path, shipped_seeds
from pvbess_agents.inference.weights import save_policy
from pvbess_bench.sweep.store import Store
from pvbess_gym.common.errors import InputError
from pvbess_gym.tasks.registry import TASKS

LARGE = 20_000  # numbers in one array. Only the 400 × 300 networks of `ddpg-plain` have more
SIGNIFICANT_BITS = 8


def weights_to_ship(folder: Path) -> dict[Path, Path]:
    """For each shipped file, its replacement. All is checked before anything is replaced."""
    table = Store(folder).table
    if not table.is_file():
        raise InputError(f"{table} is missing. Run the sweep first.")
    with table.open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    if unfinished := sum(bool(row["error"]) for row in rows):
        raise InputError(f"{table}: {unfinished} rows have no result. Run the sweep again.")
    found: dict[Path, Path] = {}
    for source in (folder / row["weights"] for row in rows if row.get("weights")):
        info = load_policy(source).info
        ships = info.task in TASKS and info.algorithm in ALGORITHMS
        if not ships or info.seed is None or info.seed not in shipped_seeds(info.algorithm):
            run = f"{info.algorithm} with seed {info.seed} on {info.task}"
            raise InputError(f"{source}: {run} is not an agent that ships.")
        if (target := shipped_path(info.algorithm, info.task, info.seed)) in found:
            raise InputError(f"{table}: several recipes would become {target.name}. Sweep one.")
        found[target] = source
    if not found:
        raise InputError(f"{table}: this sweep trained nothing.")
    return found


def _rounded(values: Array) -> Array:
    if values.size < LARGE:
        return values
    mantissa, exponent = np.frexp(values)
    return np.asarray(
        np.ldexp(np.round(mantissa * 2**SIGNIFICANT_BITS), exponent - SIGNIFICANT_BITS)
    )


def compressible(policy: Policy) -> Policy:
    """Large arrays keep their type and lose their last digits, which halves them in a wheel."""
    layers = (
        replace(each, constants=tuple(map(_rounded, each.constants))) for each in policy.layers
    )
    return replace(policy, layers=tuple(layers))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="the sweep's --out")
    try:
        for target, source in weights_to_ship(parser.parse_args().folder).items():
            save_policy(compressible(load_policy(source)), target)
            print(target)
    except InputError as error:
        parser.exit(2, f"Error: {error}\n")


if __name__ == "__main__":
    main()
