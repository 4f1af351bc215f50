"""The scores that built-in agents earned when this machine last ran them again.

They depend on the installed code and not on any entry, so the key is that code: after any change
to it, the agents run afresh. Where nothing is writable, nothing is remembered.
"""

import contextlib
import hashlib
import json
import os
from functools import cache
from pathlib import Path

import pvbess_agents
import pvbess_baselines
import pvbess_bench
import pvbess_gym
from pvbess_bench.leaderboard.built_in import package_versions
from pvbess_bench.leaderboard.rerun import Job, Scores
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.files import write_atomically


@cache
def _installation() -> str:
    digest = hashlib.sha256(json.dumps(package_versions()).encode())
    for package in (pvbess_gym, pvbess_baselines, pvbess_agents, pvbess_bench):
        for path in sorted(Path(package.__path__[0]).rglob("*")):
            if path.is_file() and "__pycache__" not in path.parts:
                digest.update(path.read_bytes())
    return digest.hexdigest()


def _path(job: Job) -> Path:
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return home / "pvbess-gym" / "reruns" / f"{job.agent.name}.{job.stated.task}.json"


def recall(job: Job) -> Scores | None:
    if job.agent.kind == "builtin":
        with contextlib.suppress(OSError, RuntimeError, ValueError, LookupError, TypeError):
            return [float(score) for score in json.loads(_path(job).read_bytes())[_installation()]]
    return None


def remember(job: Job, scores: Scores) -> None:
    if job.agent.kind == "builtin":
        with contextlib.suppress(InputError, RuntimeError):  # the latter: there is no home folder
            write_atomically(_path(job), json.dumps({_installation(): scores}))
