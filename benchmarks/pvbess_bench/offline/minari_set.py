"""A recording as a Minari data set, which appears whole or not at all."""

import re
import secrets
import shutil
from importlib.metadata import version
from pathlib import Path

import numpy as np

from pvbess_agents.extras import require
from pvbess_bench.harness.jobs import Report
from pvbess_bench.offline.recording import Recording
from pvbess_gym.common.errors import InputError


def _data_set_id(out: Path) -> str:
    """Minari wants `name-v0`. A folder of that name then loads by its id too."""
    name = re.sub(r"[^-\w]", "_", out.name)
    return name if re.fullmatch(r".+-v\d+", name) else f"{name}-v0"


def write_data_set(recording: Recording, out: Path, report: Report) -> int:
    """Play the episodes into `out/data`, and return the number of steps."""
    require("Writing a Minari data set", "offline", "minari", "h5py")
    target = out.resolve()
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.part")
    try:
        if target.exists() and (not target.is_dir() or any(target.iterdir())):
            raise InputError(f"{out} exists already. Choose a new or an empty folder.")
        (draft / "data").mkdir(parents=True)
        steps = _write(recording, draft / "data", _data_set_id(target), report)
        target.mkdir(exist_ok=True)
        (draft / "data").rename(target / "data")
    except OSError as error:
        raise InputError(f"{out}: can't be written: {error.strerror or error}.") from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return steps


def _write(recording: Recording, folder: Path, name: str, report: Report) -> int:
    import minari
    from minari.data_collector import EpisodeBuffer
    from minari.dataset.minari_storage import MinariStorage

    env, release = recording.env, version("pvbess-gym")
    storage = MinariStorage.new(folder, env.observation_space, env.action_space, env.spec)
    storage.update_metadata(
        {
            "dataset_id": name,
            "minari_version": minari.__version__,
            "algorithm_name": recording.agent,
            "description": f"{recording.agent} on the {recording.split} split of {recording.task}",
            "requirements": [f"pvbess-gym>={release}"],
        }
    )
    report(0, recording.count, "")
    for number, episode in enumerate(recording, 1):
        steps = len(episode.rewards)
        ends = {"terminations": [False] * steps, "truncations": np.arange(steps) == steps - 1}
        storage.update_episodes([EpisodeBuffer(**episode._asdict(), **ends)])
        report(number, recording.count, f"{recording.task}: {recording.agent}")
    return int(storage.total_steps)
