"""Put the weights that a finished sweep trained in place of the shipped ones.

pvbess sweep benchmarks/retrain.toml --out runs/retrain
python scripts/ship_weights.py runs/retrain
"""

import argparse
import csv
from pathlib import Path

from pvbess_agents import load_policy
from pvbess_agents.inference.shipped import SEEDS, shipped_path
from pvbess_bench.sweep.store import Store
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.files import write_atomically
from pvbess_gym.tasks.registry import TASKS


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
        if info.task not in TASKS or info.seed is None or info.seed not in SEEDS:
            raise InputError(f"{source}: seed {info.seed} on {info.task} is not one that ships.")
        if (target := shipped_path(info.algorithm, info.task, info.seed)) in found:
            raise InputError(f"{table}: several recipes would become {target.name}. Sweep one.")
        found[target] = source
    if not found:
        raise InputError(f"{table}: this sweep trained nothing.")
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="the sweep's --out")
    try:
        for target, source in weights_to_ship(parser.parse_args().folder).items():
            write_atomically(target, source.read_bytes())
            print(target)
    except InputError as error:
        parser.exit(2, f"Error: {error}\n")


if __name__ == "__main__":
    main()
