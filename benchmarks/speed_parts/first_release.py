"""An agent of 0.1.0 beside today's, on the same episodes. The old code comes from git's history.

Each side runs this file in a process of its own, since both have the same package names.
"""

import io
import os
import pickle
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from pvbess_gym import Site

COMMIT = "e245263"
TODAY = Path(__file__).parents[2]
_PACKAGES = ("pvbess_gym", "baselines")
_WARM_UP_DAYS = 5

Episode = tuple["Site", tuple[int, int]]  # a site, and the start and stop of some of its steps


class Timing(NamedTuple):
    """CPU seconds without imports and compiling, and the cost of all the episodes."""

    seconds: float
    cost: float


@contextmanager
def first_release() -> Iterator[Path]:
    """A temporary folder with the code of 0.1.0."""
    command = ["git", "-C", str(TODAY), "archive", "--format=zip", COMMIT, *_PACKAGES]
    archive = subprocess.run(command, capture_output=True, check=False)
    if archive.returncode:
        raise SystemExit(f"This needs a full clone, with commit {COMMIT} in its history.")
    with tempfile.TemporaryDirectory() as folder:
        zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(folder)
        yield Path(folder)


def timing(code: Path, agent: str, episodes: Sequence[Episode]) -> Timing:
    """Run a baseline or `oracle` with the code in a folder: `TODAY`, or `first_release()`."""
    plain = {site: replace(site, role=None, like=None) for site, _ in episodes}
    job = agent, [(plain[site], tuple(period)) for site, period in episodes]
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    path = {"PYTHONPATH": os.pathsep.join([str(code), str(code / "baselines")])}
    answer = subprocess.check_output(
        [sys.executable, __file__, "today" if code == TODAY else "0.1.0"],
        input=pickle.dumps(job),
        env=os.environ | threads | path,
    )
    return Timing(*map(float, answer.split()))


class _OldLayout(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        return super().find_class(module.replace("pvbess_gym.model.", "pvbess_gym."), name)


def _work(today: bool) -> Timing:
    agent, episodes = (pickle.Unpickler if today else _OldLayout)(sys.stdin.buffer).load()
    rollout = import_module("pvbess_gym.envs.rollout" if today else "pvbess_gym.rollout")
    splits = import_module("pvbess_gym.model.splits" if today else "pvbess_gym.splits")
    oracle, baselines = map(import_module, ("pvbess_baselines.oracle.plan", "pvbess_baselines"))
    tasks = {site: import_module("pvbess_gym").load_task(site) for site, _ in episodes}

    def cost(site: "Site", start: int, stop: int) -> float:
        where = tasks[site], "all", 0, splits.Period(start, stop)
        if agent == "oracle":
            return float(oracle.best_plan(*where).outcomes["cost"].sum())
        return float(rollout.run_episode(*where, baselines.make_baseline(agent))["cost"].sum())

    site, (start, stop) = episodes[0]
    cost(site, start, min(start + _WARM_UP_DAYS * site.steps_per_day, stop))
    for task in tasks.values():
        _ = task.world  # built on first use
    began = time.process_time()
    total = sum(cost(site, *period) for site, period in episodes)
    return Timing(time.process_time() - began, total)


if __name__ == "__main__":
    print(*_work(today=sys.argv[1] == "today"))
