import hashlib
import json
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
import safetensors.numpy

from pvbess_agents.inference.layers import Layer
from pvbess_agents.inference.policy import Policy, PolicyInfo
from pvbess_agents.inference.weights import save_policy
from pvbess_bench.leaderboard.submit import submit

_ENVIRONMENTS = {"hotel-v0": "PVBESS/Hotel-v0", "hotel-demand-v0": "PVBESS/HotelDemand-v0"}


@pytest.fixture(autouse=True)
def _own_folders(tmp_path, monkeypatch):
    """No test meets the checkout's entries, the user's cache, or another test's agent."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / ".cache"))
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    sys.modules.pop("board_agent", None)


@pytest.fixture(scope="session")
def weights(tmp_path_factory):
    """Write a one-layer policy, which acts roughly as self-consumption, and give its path."""

    def write(seed=0, task="hotel-v0", depth=1, **info):
        names = tuple(gym.make(_ENVIRONMENTS[task]).unwrapped.observation_names)
        matrix = np.random.default_rng(seed).normal(0, 0.05, (len(names), 1)).astype("f4")
        layers = Layer("linear", (matrix, np.zeros(1, "f4"))), *[Layer("tanh")] * depth
        known = {"algorithm": "ppo", "task": task, "action": "grid", "observation_names": names}
        known |= {"split": "train", "seed": seed, "steps": 5000, "checkpoint_steps": 4000}
        path = tmp_path_factory.mktemp("weights") / "policy.safetensors"
        save_policy(Policy(layers, PolicyInfo(**known | {"seconds": 150.0} | info)), path)
        return path

    return write


@dataclass
class Stored:
    """An entry on disk, and the ways in which a person might alter it."""

    folder: Path

    def read(self):
        return json.loads((self.folder / "entry.json").read_text())

    def get(self, place):
        value = self.read()
        for key in place.split("."):
            value = value[int(key) if key.isdigit() else key]
        return value

    def set(self, place, value):
        """`place` is dotted, such as `results.0.score`."""
        part = entry = self.read()
        *keys, last = (int(key) if key.isdigit() else key for key in place.split("."))
        for key in keys:
            part = part[key]
        part[last] = value
        (self.folder / "entry.json").write_text(json.dumps(entry))

    def swap(self, place, content):
        """Replace the file listed at `place`, and list it rightly."""
        (self.folder / self.get(f"{place}.path")).write_bytes(content)
        self.set(f"{place}.bytes", len(content))
        self.set(f"{place}.sha256", hashlib.sha256(content).hexdigest())

    def swap_actions(self, tensors):
        self.swap("results.0.actions", safetensors.numpy.save(tensors))

    def copy(self, name):
        other = Stored(shutil.copytree(self.folder, self.folder.with_name(name)))
        other.set("name", name)
        return other

    def costs(self):
        return safetensors.numpy.load_file(self.folder / self.get("results.0.costs.path"))

    def set_costs(self, tensors):
        self.swap("results.0.costs", safetensors.numpy.save(self.costs() | tensors))


@pytest.fixture(scope="session")
def originals(tmp_path_factory, weights):
    """One entry on the hotel for each of `builtin`, `weights` (two seeds) and `actions`."""
    home = tmp_path_factory.mktemp("originals")
    seeds = [str(weights(0)), str(weights(1))]
    submit(["self-consumption"], {}, tasks=["hotel"], out=home / "builtin")
    submit(seeds, {"name": "Net", "author": "A"}, out=home / "weights")
    submit(seeds[:1], {"name": "Closed", "author": "B"}, actions_only=True, out=home / "actions")
    return home


@pytest.fixture
def entry(originals):
    """Copy an original into `entries`, or with `new=True` only name a folder there."""

    def place(name="weights", new=False):
        folder = Path("entries", Path(name).name)
        return Stored(folder if new else shutil.copytree(originals / name, folder))

    return place


@pytest.fixture
def verdict(pvbess):
    """What `verify --json` says of one entry."""

    def verify(stored, *flags):
        done = pvbess("leaderboard", "verify", stored.folder, "--json", *flags)
        (said,) = json.loads(done.out)
        assert done.status == (2 if said["mark"] == "refused" else 0)
        return said

    return verify


@pytest.fixture(scope="session")
def hostile():
    """Texts that a page, a terminal or a spreadsheet would act on, by the field that they fill."""
    return {
        "name": '=1+1;"</script><img src=x onerror=window.ran=1>[red]\x1b[2J\u202e{{7*7}}',
        "author": "@SUM(A1)\r\n<script>window.ran=1</script>\x9b31m",
        "method": '+cmd" onmouseover="window.ran=1\x1b]8;;x\x07',
        "training_data": "-2+3<!--\n\t=A1",
        "agent_version": "<b>1</b>",
        "link": 'https://example.org/"><svg/onload=window.ran=1>',
    }


@pytest.fixture(scope="session")
def street(tmp_path_factory):
    """A task file like `homes`: two homes, with January as history and February as the test."""
    folder = tmp_path_factory.mktemp("street")
    time = pd.date_range("2023-01-01", "2023-03-01", freq="h", inclusive="left")
    sun = np.maximum(np.sin((time.hour - 6) * np.pi / 12), 0)
    for number in (1, 2):
        rng = np.random.default_rng(number)
        load, pv = rng.gamma(2, 0.3, len(time)), sun * rng.uniform(0.3, 3, 59).repeat(24)
        table = pd.DataFrame({"time": time, "load_kwh": load.round(3), "pv_kwh": pv.round(3)})
        table.to_csv(folder / f"no-{number}.csv", index=False)
        (folder / f"no-{number}.toml").write_text(
            f'[load]\nfile = "no-{number}.csv"\ncolumn = "load_kwh"\n'
            f'[pv]\nfile = "no-{number}.csv"\ncolumn = "pv_kwh"\n'
            "[battery]\ncapacity_kwh = 6\npower_kw = 3\nefficiency = 0.95\n"
            f"[tariff]\nbuy = {[0.2] * 16 + [0.35] * 5 + [0.2] * 3}\n"
        )
    path = folder / "street.toml"
    path.write_text('like = "homes"\n[test]\nsites = ["no-*.toml"]\nstart = 2023-02-01\n')
    return path
