"""Speed and memory, each beside a peer or a baseline that is measured in the same run.

    pip install ".[dev]"
    python benchmarks/speed.py [PART]...

It prints Markdown. Run it on an otherwise idle machine.
"""

import argparse
import importlib
import os
import platform
from importlib.metadata import version

PARTS = {
    "environments": "Environments",
    "planners": "Planners",
    "oracle": "The oracle",
    "training": "Training",
    "solver": "The periodic MDP's solver",
    "reading": "Long site files",
    "sweep": "Sweeps",
    "commands": "Commands",
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Speed and memory beside peers.")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of: {', '.join(PARTS)}")
    parts = parser.parse_args().parts or list(PARTS)
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no part {unknown.pop()!r}. Choose from: {', '.join(PARTS)}")
    packages = ", ".join(f"{name} {version(name)}" for name in ("gymnasium", "numba", "numpy"))
    machine = f"{os.cpu_count()} cores, {platform.system()} on {platform.machine()}"
    print(f"{machine}, Python {platform.python_version()}, {packages}.")
    for part in parts:
        print(f"\n## {PARTS[part]}\n", flush=True)
        importlib.import_module(f"speed_parts.{part}").run()


if __name__ == "__main__":
    main()
