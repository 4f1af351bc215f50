"""Lookup tables of the oracle's test actions, and the twins that find them."""

import json
from pathlib import Path

import numpy as np
import pytest

import graphs
from pvbess_agents.inference.layers import Layer
from pvbess_agents.inference.policy import Policy, PolicyInfo
from pvbess_agents.inference.weights import save_policy
from pvbess_bench import evaluate
from pvbess_bench.harness import scoring
from pvbess_bench.leaderboard import built_in
from pvbess_bench.leaderboard.checks import memorising
from pvbess_bench.leaderboard.checks.twins import TWINS, USUAL_SEED, make_twins
from pvbess_bench.leaderboard.submit import submit
from pvbess_gym import load_task
from pvbess_gym.envs.observations.table import observations
from pvbess_gym.tasks.registry import TASKS

DOCS = Path(__file__).parents[3] / "docs/leaderboard.md"


def memory_of(task):
    """The observations' names, each test step's values, and the oracle's grid action there.

    The values that depend on the battery's charge are 0.
    """
    task = load_task(task).of("test")
    (names, table), oracle = observations(task), evaluate("oracle", task)
    seen, actions = [], []
    for number, (index, (start, stop), *_) in enumerate(oracle.yardsticks):
        site, first = task.sites[index], task.world.offsets[index]
        share = oracle.steps(0, number)["grid_kwh"] / (site.scales.grid_kw * site.step_hours)
        seen.append(table[first + start : first + stop])
        actions.append(np.sign(share) * np.sqrt(np.abs(share)))
    return names, np.concatenate(seen), np.concatenate(actions)


def test_a_lookup_table_in_an_mlp_is_ranked_apart_on_homes(pvbess):
    names, seen, actions = memory_of("homes")
    projection = np.random.default_rng(0).normal(size=(len(names), 1)) * seen.any(axis=0)[:, None]
    projection[: names.index("health")] = 0
    keys, first = np.unique(seen @ projection, return_index=True)
    bends = np.diff(np.diff(actions[first]) / np.diff(keys), prepend=0, append=0)
    layers = (
        Layer("linear", (projection, np.zeros(1))),
        Layer("rescale", (np.ones(1), -keys)),
        Layer("relu"),
        Layer("linear", (bends[:, None], actions[first[:1]])),
    )
    info = {"algorithm": "ppo", "task": "homes-v0", "action": "grid", "split": "train"}
    info = PolicyInfo(**info, observation_names=names, steps=1, checkpoint_steps=1)
    save_policy(Policy(layers, info), "table.safetensors")
    submit(["table.safetensors"], {"name": "Table", "author": "A"})
    submit(["self-consumption"], {}, tasks=["homes"])

    assert pvbess("leaderboard", "build", "entries", "--out=site").status == 0
    rows = {row["agent"]: row for row in json.loads(Path("site/results.json").read_text())["rows"]}
    table, rule = rows["Table"], rows["self-consumption"]
    assert table["score"] > 0.98 > rule["validation_score"] > table["validation_score"]
    assert (table["mark"], table["group"], rule["group"]) == ("reproduced", "memorised", "ranked")
    assert "on twins with rescaled loads" in Path("site/index.html").read_text("utf-8")


NEAREST = """(float[1, {width}] x) => (float[1, 1] y) {{
    known = Mul(x, used)  apart = Sub(keys, known)
    distances = ReduceSumSquare <axes = [1], keepdims = 0> (apart)
    nearest = ArgMin(distances)  least = ReduceMin(distances)
    remembered = Gather(actions, nearest)  is_known = Less(least, reach)
    y = Where(is_known, remembered, rule)
}}"""


def test_a_table_that_falls_back_to_a_good_rule_is_ranked_apart_on_a_task_file(street, pvbess):
    names, seen, actions = memory_of(street)
    used = (np.arange(len(names)) >= names.index("health")).astype("f4")
    memory = {"used": used, "keys": seen * used, "actions": actions[:, None].astype("f4")}
    model = graphs.graph(
        NEAREST.format(width=len(names)),
        about={"task": "street"},
        reach=np.float32(1e-8),
        rule=np.zeros((1, 1), "f4"),  # the grid action of self-consumption
        **memory,
    )
    submit([graphs.saved(model, "p.onnx")], {"name": "Table", "author": "A"}, tasks=[str(street)])
    submit(["ppo"], {}, tasks=["homes"])
    done = pvbess("leaderboard", "verify", "entries", f"--task={street}", "--json")
    honest, table = json.loads(done.out)
    assert table["scores"]["street"] > 0.98 > evaluate("self-consumption", street).score > 0.8
    assert (honest["groups"], table["groups"]) == ({"street": "ranked"}, {"street": "memorised"})
    assert "Its lead over sdp is +0." in table["memorised"]["street"]


CALENDAR = """
import numpy as np

class Calendar:
    def reset(self, briefing): self.plan = dict({plan})
    def act(self, now): return self.plan[now.step]

class Brittle(Calendar):
    def act(self, now):
        assert now.step not in self.plan or round(now.load_kw, 3) in {loads}, "never seen"
        return 0.0
"""


def test_code_that_goes_by_the_calendar_or_fails_on_twins_is_ranked_apart(verdict, entry):
    trace = evaluate("oracle", "hotel").trace
    (site,) = load_task("hotel").sites
    plan = dict.fromkeys(np.flatnonzero(site.split_mask("validation")).tolist(), 0.0)
    tests = np.flatnonzero(site.split_mask("test")).tolist()
    plan |= zip(tests, trace["battery_kwh"].tolist(), strict=True)
    loads = {round(kwh, 3) for kwh in site.load_kwh.tolist()}
    Path("board_agent.py").write_text(CALENDAR.format(plan=plan, loads=loads))
    for name, reason in ("Calendar", "on twins with"), ("Brittle", "It fails on a twin"):
        declared = dict.fromkeys(("name", "author", "method", "training_data"), name)
        submit([f"board_agent:{name}"], declared, tasks=["hotel"], code=[Path("board_agent.py")])
        said = verdict(entry(name.lower(), new=True), "--run-code")
        assert reason in said["memorised"]["hotel-v0"]


def test_twins_keep_each_months_energy_weather_and_weekly_rhythm():
    twins = make_twins(load_task("sydney"), "validation", 3)
    task, span, numbers = twins.original
    assert len(numbers) == 20
    every = scoring.episodes(twins.trial.task, span)
    own_episodes = [every[number] for number in twins.trial.episodes]
    for place, number in enumerate(numbers):
        index, period = scoring.episodes(task, span)[number]
        site, steps, factors = task.sites[index], slice(*period), []
        for copy, (kind, _) in enumerate(TWINS):
            own_index, own_period = own_episodes[20 * copy + place]
            twin = twins.trial.task.sites[own_index]
            assert (twin.name, own_period, twin.scales) == (site.name, period, site.scales)
            factors.append(
                twin.load_kwh[: site.role.start].sum() / site.load_kwh[: site.role.start].sum()
            )
            load, own = site.load_kwh[steps], twin.load_kwh[steps] / factors[-1]
            assert np.allclose(own, load) == (kind == "rescaled")
            assert np.corrcoef(twin.pv_kwh, site.pv_kwh)[0, 1] == pytest.approx(1)
            in_week = (site.clock[steps] - site.clock[0]).astype(int) % (7 * 1440)
            rhythms = (np.bincount(in_week, each) for each in (own, load))
            assert np.count_nonzero(~np.isclose(*rhythms)) <= 2  # the hour that April repeats
        assert factors[0] * factors[1] == pytest.approx(factors[2] * factors[3]) == pytest.approx(1)
        assert all(0.03 < abs(factor - 1) <= 0.1 for factor in factors)


def test_a_twin_seed_gives_fresh_twins_whose_costs_are_measured(entry, verdict, monkeypatch):
    def measure(twins):
        met.append(twins.trial.task.sites[0].load_kwh.sum())
        return memorising.check_of(load_task("hotel"), "test", USUAL_SEED).costs

    met = []
    monkeypatch.setattr(memorising, "measure", measure)
    stored = entry()
    assert "held on twins" in verdict(stored)["note"]
    assert met == []
    for seed in (41, 42):
        verdict(stored, f"--twin-seed={seed}")
    assert len(set(met)) == 2


@pytest.mark.parametrize("name", TASKS)
def test_the_kept_costs_and_thresholds_are_those_of_todays_twins_and_planner(name):
    stored, twins = memorising.calibration()[name], make_twins(load_task(name), "test", USUAL_SEED)
    assert stored["planner_version"] == built_in.installed_version(memorising.PLANNER, ())
    task, span, numbers = twins.trial
    every = scoring.episodes(task, span)
    idle = [each.idle for each in scoring.idle_yardsticks(task, span, [every[n] for n in numbers])]
    assert np.array(stored["usual_costs"])[1:, 0].ravel() == pytest.approx(idle, abs=1e-3)
    row = "| `{}` | {rescaled:.3f} | {moved:.3f} |".format(name[:-3], **stored["thresholds"])
    assert row in DOCS.read_text("utf-8")
