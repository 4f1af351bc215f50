"""Write the built-in agents' leaderboard entries, on every task that each ships for.

    python scripts/publish_builtin_entries.py                     # whatever is missing or outdated
    python scripts/publish_builtin_entries.py sdp --task field    # of these agents and tasks only
    python scripts/publish_builtin_entries.py sdp --again         # even what is up to date

An entry is written after each task, so a run that was stopped goes on from there.
"""

import argparse
import sys
from collections.abc import Collection
from pathlib import Path

from pvbess_bench.harness.contestants import BUILT_IN, ORACLE
from pvbess_bench.leaderboard.built_in import shipped_tasks, why_not_installed
from pvbess_bench.leaderboard.entry import FORMAT_VERSION
from pvbess_bench.leaderboard.folder import ENTRY_FILE, read_entry
from pvbess_bench.leaderboard.sources.agents import released_tasks
from pvbess_bench.leaderboard.submit import submit
from pvbess_gym.common.errors import AgentError, InputError, unknown
from pvbess_gym.tasks.registry import TASKS

ROOT = Path(__file__).resolve().parents[1]
AGENTS = tuple(name for name in BUILT_IN if name != ORACLE)


def current_tasks(folder: Path) -> list[str]:
    """The tasks on which the entry is that of the installed agent."""
    if not (folder / ENTRY_FILE).exists():
        return []
    entry = read_entry(folder)
    if entry.format_version != FORMAT_VERSION or why_not_installed(entry):
        return []
    return [result.task for result in entry.results]


def publish(name: str, wanted: Collection[str], folder: Path, again: bool) -> None:
    for task in shipped_tasks(name):
        done = current_tasks(folder)
        if task in wanted and (again or task not in done):
            kept = [each for each in done if each != task]
            submit([name], {}, tasks=[*kept, task], out=folder, overwrite=True, kept=kept)
            print(f"Published {name} on {task}.", flush=True)
    if missing := [task for task in shipped_tasks(name) if task not in current_tasks(folder)]:
        print(f"{name} still lacks {', '.join(missing)}.", file=sys.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("agents", nargs="*", metavar="AGENT")
    parser.add_argument("--task", action="append", help="a task or a suite; repeat it for more")
    parser.add_argument("--again", action="store_true", help="also run what is up to date")
    parser.add_argument("--entries", type=Path, default=ROOT / "benchmarks/leaderboard")
    options = parser.parse_args()
    for name in options.agents:
        if name not in AGENTS:
            raise unknown("built-in agent", name, AGENTS)
    wanted = [task.name for task in released_tasks(options.task or TASKS)]
    for name in options.agents or AGENTS:
        publish(name, wanted, options.entries / name, options.again)


if __name__ == "__main__":
    try:
        main()
    except (InputError, AgentError) as error:
        sys.exit(f"Error: {error}")
