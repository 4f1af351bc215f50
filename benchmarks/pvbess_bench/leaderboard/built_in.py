"""What the leaderboard needs to know of this installation: its agents and its packages."""

import contextlib
import hashlib
import platform
from collections.abc import Iterable
from importlib import metadata

from pvbess_agents.inference.shipped import ALGORITHMS, shipped_paths
from pvbess_baselines.registry import BASELINES
from pvbess_bench.harness.contestants import BUILT_IN, ORACLE
from pvbess_bench.leaderboard.entry import Entry
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import quoted
from pvbess_gym.tasks.registry import TASKS

AUTHOR = "The pvbess-gym developers"
_PACKAGES = ("pvbess-gym", "gymnasium", "numpy", "numba", "scipy", "highspy")


def is_learner(name: str) -> bool:
    return name in ALGORITHMS


def shipped_tasks(name: str) -> list[str]:
    """The tasks that a built-in agent can run on."""
    return [task for task in TASKS if not is_learner(name) or shipped_paths(name, task)]


def installed_version(name: str, tasks: Iterable[str]) -> str | None:
    """A baseline's number, a digest of a learner's weights on `tasks`, or None for other names."""
    if name in BASELINES:
        return str(BASELINES[name].version)
    if name not in ALGORITHMS:
        return None
    paths = [path for task in sorted(tasks) for path in shipped_paths(name, task)]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]


def why_not_installed(entry: Entry) -> str | None:
    """None if this installation has the very built-in agent that made `entry`."""
    agent = entry.agent
    version = installed_version(agent.name, (each.task for each in entry.results))
    if version is None:
        return f"this pvbess-gym has no built-in agent {quoted(agent.name)}"
    if version != agent.version:
        return f"it is from version {agent.version} of {agent.name}, and this is {version}"
    return None


def check_name(name: str, built_in: str | None) -> None:
    """Only a built-in agent may go by its name, and no entry by the oracle's."""
    if name.strip().casefold() in BUILT_IN and (name != built_in or name == ORACLE):
        raise InputError(f"the name {quoted(name)} belongs to a built-in agent. Choose another.")


def package_versions(*more: str) -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in (*_PACKAGES, *more):
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions
