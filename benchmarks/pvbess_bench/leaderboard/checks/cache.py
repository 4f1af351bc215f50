"""What was found when this machine last ran the built-in agents again.

The key is the installed code, what the entry states, and the settings: after any change to them,
the agent runs afresh. Where nothing is writable, nothing is remembered.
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
from pvbess_bench.leaderboard.checks.rerun import Finding, Settings
from pvbess_bench.leaderboard.checks.trials import Entrant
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


def _path(entrant: Entrant) -> Path:
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return home / "pvbess-gym" / "reruns" / f"{entrant.entry.name}.{entrant.stated.task}.json"


def _key(entrant: Entrant, settings: Settings) -> str:
    parts = _installation(), entrant.stated.model_dump_json(), repr(settings)
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()


def recall(entrant: Entrant, settings: Settings) -> Finding | None:
    if entrant.is_ours:
        with contextlib.suppress(OSError, RuntimeError, ValueError, LookupError, TypeError):
            return Finding(*json.loads(_path(entrant).read_bytes())[_key(entrant, settings)])
    return None


def remember(entrant: Entrant, settings: Settings, finding: Finding) -> None:
    if entrant.is_ours:
        with contextlib.suppress(InputError, RuntimeError):  # the latter: there is no home folder
            write_atomically(_path(entrant), json.dumps({_key(entrant, settings): finding}))
