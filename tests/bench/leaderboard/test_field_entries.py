"""Entries that store costs for every month and actions for few, and their samples."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy

from pvbess_bench import evaluate
from pvbess_bench.harness.results import score
from pvbess_bench.leaderboard import episodes
from pvbess_bench.leaderboard.folder import read_entry
from pvbess_bench.leaderboard.sources import traces
from pvbess_bench.leaderboard.submit import submit
from pvbess_bench.leaderboard.verify import replay_entries
from pvbess_bench.page.weeks import viewer_data
from pvbess_gym import load_task

SCRIPT = Path(__file__).parents[3] / "scripts/publish_builtin_entries.py"
TASK = "cambridge-v0"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return submit(["self-consumption"], {}, tasks=[TASK], out=tmp_path_factory.mktemp("rule"))[0]


@pytest.fixture
def stored(entry, original):
    return entry(original)


def forge(stored, months):
    """State the oracle's costs in these test episodes, and the figures that follow from that."""
    task = load_task(TASK)
    yardsticks, tensors = episodes.yardsticks(task, "test"), stored.costs()
    keys = [f"test/{site.name}" for site in task.of("test").sites]
    parts = np.concatenate([tensors[key] for key in keys], axis=1)
    for number, cost in months.items():
        parts[0, number, 0] = yardsticks[number].oracle + cost - parts[0, number, 1]
    stored.set_costs(dict(zip(keys, map(np.copy, np.split(parts, 12, axis=1)), strict=True)))
    for place in ("score", "runs.0.score"):
        stored.set(f"results.0.{place}", score(yardsticks, parts[0].sum(axis=-1)))
    stored.set("results.0.runs.0.bill", parts[..., 0].sum())


def test_an_entry_holds_every_months_cost_and_only_the_viewers_actions(stored):
    actions = safetensors.numpy.load_file(stored.folder / stored.get("results.0.actions.path"))
    assert [each.shape for each in actions.values()] == [(1, 2 * 31 * 24)] * 3
    assert [each.shape for each in stored.costs().values()] == [(1, 12, 2)] * (12 + 8)
    assert stored.get("results.0.score") == pytest.approx(0.618, abs=5e-4)
    assert stored.get("results.0.validation_score") == pytest.approx(0.562, abs=1e-3)
    sites = viewer_data(replay_entries([stored.folder]).rankings(beside=["oracle"]))
    assert sorted(site["name"] for site in sites) == sorted(actions)
    assert {(len(site["agents"]), len(site["weeks"]) - 1) for site in sites} == {(2, 10)}


def test_forged_costs_are_found_by_the_viewers_actions_or_by_the_oracle(stored, verdict):
    forge(stored, {1: -100.0})
    assert "in 2022-02 is stated as" in (note := verdict(stored)["note"])
    assert "below the oracle's" in note
    forge(stored, {0: 0.0})
    assert "but replaying its actions gives" in verdict(stored)["note"]


def test_a_sample_checks_its_own_episodes_and_only_of_built_in_entries(stored, verdict):
    task = load_task(TASK)
    first, second = (episodes.sample(task, "test", 3, seed) for seed in (0, 1))
    assert len({number // 12 for number in first}) == 3
    forge(stored, dict.fromkeys(set(second) - set(first) - set(episodes.shown(task)), 0.0))
    assert "on a sample of 3 of its 144 test episodes" in verdict(stored, "--sample=3")["note"]
    assert "when run again on a sample" in verdict(stored, "--sample=3", "--sample-seed=1")["note"]
    stored.set("name", "Mine")
    assert verdict(stored, "--sample=3")["mark"] == "refused"


def test_a_superseded_built_in_opens_as_self_reported(stored, verdict):
    stored.set("agent.version", "0")
    said = verdict(stored)
    assert said["mark"] == "self-reported"
    assert "in the months of the viewer: it is from version 0" in said["note"]


def test_a_trace_may_hold_the_hour_that_the_clock_repeats():
    task = load_task(TASK, sites=[load_task(TASK).of("test").indices[0]])
    trace = evaluate("self-consumption", task).trace
    assert trace["time"].duplicated().sum() == 1
    trace.to_csv("t.csv")
    actions = traces.trace_actions([(Path("t.csv"), traces.read_trace(Path("t.csv")))], task)
    np.testing.assert_allclose(np.hstack(list(actions.values())), [trace["battery_kwh"]])


def test_publishing_adds_what_is_missing_and_keeps_the_rest(monkeypatch, capsys, verdict, entry):
    def publish(*flags):
        monkeypatch.setattr(sys, "argv", ["publish", "idle", "--entries=entries", *flags])
        runpy.run_path(str(SCRIPT), run_name="__main__")
        return [line.split()[-1] for line in capsys.readouterr().out.splitlines()]

    assert publish("--task=hotel-demand") == ["hotel-demand-v0."]
    assert publish("--task=hotel", "--task=hotel-demand") == ["hotel-v0."]
    assert publish("--task=hotel", "--again") == ["hotel-v0."]
    stored = entry("idle", new=True)
    assert list(verdict(stored)["scores"]) == ["hotel-v0", "hotel-demand-v0"]
    stored.set("agent.version", "0")
    assert publish("--task=hotel") == ["hotel-v0."]
    assert len(read_entry(stored.folder).results) == 1
