import copy
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvbess_agents.inference import shipped
from pvbess_bench import evaluate
from pvbess_bench.leaderboard import folder
from pvbess_bench.leaderboard.checks import cache, trials
from pvbess_bench.leaderboard.submit import submit
from pvbess_bench.leaderboard.verify import replay_entries

ACTIONS = "actions/hotel-v0.safetensors"
COSTS = "costs/hotel-v0.safetensors"
STEPS = 122 * 24


@pytest.fixture
def refusal(verdict):
    def cause(stored):
        said = verdict(stored)
        assert said["mark"] == "refused"
        assert str(stored.folder) in said["note"]
        return said["note"]

    return cause


@pytest.fixture
def with_actions_of(entry):
    """Give an entry's one run other actions, with the scores that those truly earn."""

    def forge(stored, trace):
        trace.to_csv("forged.csv")
        declared = dict.fromkeys(("name", "author", "method", "training_data"), "forged")
        other = entry("forged", new=True)
        submit(["forged.csv"], declared, out=other.folder)
        stored.swap("results.0.actions", (other.folder / ACTIONS).read_bytes())
        stored.set_costs(other.costs())
        for place in ("score", "runs.0.score", "runs.0.bill"):
            stored.set(f"results.0.{place}", other.get(f"results.0.{place}"))

    return forge


@pytest.fixture
def one_seed(entry, weights):
    stored = entry("one", new=True)
    submit([str(weights())], {"name": "One", "author": "A"}, out=stored.folder)
    return stored


@pytest.mark.parametrize(
    ("kind", "mark"),
    [("builtin", "reproduced"), ("weights", "reproduced"), ("actions", "self-reported")],
)
def test_only_what_can_be_run_again_is_reproduced(entry, verdict, kind, mark):
    stored = entry(kind)
    said = verdict(stored)
    assert said["mark"] == mark
    assert said["scores"] == {"hotel-v0": pytest.approx(stored.get("results.0.score"), abs=1e-6)}


@pytest.mark.parametrize(
    ("place", "change", "cause"),
    [
        ("score", 0.0001, "the score of hotel-v0 is stated as"),
        ("validation_score", 0.0001, "the validation score of hotel-v0 is stated as"),
        ("runs.1.score", -0.0001, "the score of run 2 on hotel-v0 is stated as"),
        ("runs.0.bill", -0.01, "the bill of run 1 on hotel-v0 is stated as"),
        ("runs.0.wear", 0.01, "the wear of run 1 on hotel-v0 is stated as"),
    ],
)
def test_a_changed_figure_is_refused(entry, refusal, place, change, cause):
    stored = entry()
    stored.set(f"results.0.{place}", stored.get(f"results.0.{place}") + change)
    assert cause in refusal(stored)


def test_the_oracles_actions_dont_pass_as_an_agents(entry, one_seed, with_actions_of, refusal):
    for stored in (one_seed, entry("builtin")):
        with_actions_of(stored, evaluate("oracle", "hotel").trace)
        assert "score 1.0000, but its agent scores 0." in refusal(stored)
        shutil.rmtree("entries/forged")


def test_rounding_as_on_another_machine_still_reproduces(one_seed, with_actions_of, verdict):
    trace = evaluate(one_seed.folder / "weights/hotel-v0-0.safetensors", "hotel").trace
    with_actions_of(one_seed, trace.assign(battery_kwh=trace["battery_kwh"] * (1 - 1e-4)))
    said = verdict(one_seed)
    assert said["mark"] == "reproduced"
    assert "0.000000 off" not in said["note"]


def test_a_renamed_built_in_agent_gets_the_narrow_tolerance(entry, with_actions_of, verdict):
    stored = entry("builtin")
    honest = stored.get("results.0.score")
    own, best = (evaluate(name, "hotel").trace for name in ("self-consumption", "oracle"))
    in_march = own["time"].dt.month == 3
    with_actions_of(
        stored, own.assign(battery_kwh=best["battery_kwh"].where(in_march, own["battery_kwh"]))
    )
    assert 0.001 < stored.get("results.0.score") - honest < 0.01
    assert verdict(stored)["mark"] == "reproduced"
    stored.set("name", "A little better")
    assert "the tolerance is 0.001" in verdict(stored)["note"]


@pytest.mark.parametrize(
    ("place", "value", "note"),
    [
        ("agent.version", "0", "it is from version 0 of self-consumption"),
        ("agent.name", "board_agent:Night", "no built-in agent 'board_agent:Night'"),
    ],
)
def test_another_built_in_version_falls_back_to_replay(entry, verdict, place, value, note):
    stored = entry("builtin")
    stored.set("name", "Earlier")
    stored.set(place, value)
    said = verdict(stored)
    assert said["mark"] == "self-reported"
    assert note in said["note"]


def test_a_learners_version_follows_its_shipped_weights(entry, verdict, weights, monkeypatch):
    monkeypatch.setattr(shipped, "_FOLDER", Path("trained"))
    Path("trained/hotel-v0").mkdir(parents=True)
    for seed in (0, 1):
        shutil.copy(weights(seed), shipped.shipped_path("ppo", "hotel-v0", seed))
    stored = entry("ppo", new=True)
    submit(["ppo"], {}, tasks=["hotel"], out=stored.folder)
    assert [run["seed"] for run in stored.get("results.0.runs")] == [0, 1]
    assert verdict(stored)["mark"] == "reproduced"
    shutil.copy(weights(2), shipped.shipped_path("ppo", "hotel-v0", 1))
    assert verdict(stored)["mark"] == "self-reported"


@pytest.mark.parametrize("name", ["entry.json", ACTIONS, COSTS, "weights/hotel-v0-1.safetensors"])
def test_a_truncated_file_is_refused(entry, refusal, name):
    stored = entry()
    os.truncate(stored.folder / name, 100)
    note = refusal(stored)
    assert "truncated" in note
    assert name in note


def test_a_changed_or_missing_file_is_refused(entry, refusal):
    stored = entry()
    path = stored.folder / ACTIONS
    path.write_bytes(path.read_bytes()[:-4] + b"\1\1\1\1")
    assert "checksum doesn't match" in refusal(stored)
    path.unlink()
    assert f"{ACTIONS} is missing" in refusal(stored)


@pytest.mark.parametrize(
    ("place", "value", "cause"),
    [
        ("results.0.task", "hotel-v1", "wrong task or task version: it is for 'hotel-v1'"),
        ("results.0.task", "hotel", "wrong task or task version"),
        ("results.0.task", "site.toml", "wrong task or task version"),
        ("results.0.task", "homes-v0", "the sites of homes-v0 are"),
        ("results.0.task", "hotel-demand-v0", "but replaying its actions gives"),
        ("results.0.actions.path", f"../weights/{ACTIONS}", "leaves the entry's folder"),
        ("results.0.actions.path", "/actions.safetensors", "leaves the entry's folder"),
        ("results.0.actions.path", "a\\..\\..\\b", "leaves the entry's folder"),
        ("results.0.runs.0.weights.path", "C:w.safetensors", "leaves the entry's folder"),
        ("results.0.actions.path", "a\0b", "may hold only letters"),
        ("results.0.score", float("nan"), "results[1].score"),
        ("results.0.runs.0.weights", None, "weights in each run"),
        ("results.0.runs.0.entry_point", "board_agent:Night", "an entry_point in each run"),
        ("format_version", 3, "Upgrade pvbess-gym"),
        ("format_version", 1, "format 1 has no costs"),
        ("results.0.costs", None, "needs costs"),
        ("results.0.options", {"foresight": 3}, "Did you mean 'foresight_hours'?"),
        ("results.0.options", {"delay": True}, "but its weights have {}"),
        ("results.0.validation_score", None, "the sites of hotel-v0 are"),
        ("link", "javascript:alert(1)", "http:// or https://"),
        ("link", "data:text/html,http://a", "http:// or https://"),
        ("link", " https://example.org", "http:// or https://"),
        ("name", "Periodic-MDP", "belongs to a built-in agent"),
        ("autor", "A", "Did you mean 'author'?"),
    ],
)
def test_a_faulty_field_is_refused(entry, refusal, place, value, cause):
    stored = entry()
    stored.set(place, value)
    assert cause in refusal(stored)


def test_no_entry_can_pose_as_the_oracle(entry, refusal):
    stored = entry("builtin")
    stored.set("name", "oracle")
    stored.set("agent.name", "oracle")
    assert "belongs to a built-in agent" in refusal(stored)


def test_repeats_are_refused(entry, refusal):
    stored = entry()
    original = stored.read()
    stored.set("results", original["results"] * 2)
    assert "names a task twice" in refusal(stored)
    stored.set("results", original["results"])
    stored.set("results.0.runs.1", stored.get("results.0.runs.0"))
    assert "two runs have the same weights" in refusal(stored)
    (stored.folder / "entry.json").write_text('{"name": "Other", ' + json.dumps(original)[1:])
    assert "'name' stands twice" in refusal(stored)


@pytest.mark.parametrize(
    ("tensors", "cause"),
    [
        ({"hotel": np.zeros((1, STEPS - 1), "f4")}, "(1, 2928), but has F32 of (1, 2927)"),
        ({"hotel": np.zeros((1, STEPS), "f8")}, "but has F64"),
        ({"hotel": np.full((1, STEPS), np.nan, "f4")}, "not finite"),
        ({}, "actions for no site"),
    ],
)
def test_actions_of_the_wrong_form_are_refused(entry, refusal, tensors, cause):
    stored = entry("actions")
    stored.swap_actions(tensors)
    assert cause in refusal(stored)


def test_weights_that_cant_run_are_refused(one_seed, refusal, weights):
    for content, cause in [
        (b"\x80\x04 a pickle", "can't be read as safetensors"),
        (weights(task="hotel-demand-v0").read_bytes(), "other observations"),
        (weights(depth=300).read_bytes(), "network is oversized"),
    ]:
        one_seed.swap("results.0.runs.0.weights", content)
        assert cause in refusal(one_seed)


@pytest.mark.parametrize("name", [ACTIONS, "actions", "entry.json"])
def test_a_link_out_of_the_folder_is_refused(entry, refusal, name, tmp_path):
    stored = entry()
    (stored.folder / name).rename(tmp_path / "outside")
    (stored.folder / name).symlink_to(tmp_path / "outside")
    assert f"{name!r} is a symbolic link" in refusal(stored)


def test_a_pipe_is_refused_without_waiting_on_it(entry, refusal):
    stored = entry()
    (stored.folder / ACTIONS).unlink()
    os.mkfifo(stored.folder / ACTIONS)
    assert "not a regular file" in refusal(stored)


@pytest.mark.parametrize(
    ("name", "limit"), [("unlisted.bin", folder.MAX_BYTES), ("entry.json", 1_000_000)]
)
def test_an_oversized_entry_is_refused(entry, refusal, name, limit):
    stored = entry()
    with (stored.folder / name).open("ab") as file:
        file.truncate(limit + 1)
    note = refusal(stored)
    assert "oversized" in note
    assert f"the limit is {limit:,}" in note


def test_an_entry_of_too_many_files_is_refused(entry, refusal):
    stored = entry()
    for number in range(folder.MAX_FILES):
        (stored.folder / str(number)).touch()
    assert "more than 500 files" in refusal(stored)


def _places(value, place=()):
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield (*place, key)
            yield from _places(inner, (*place, key))


def test_no_damage_to_the_json_gives_a_traceback_or_another_score(entry):
    stored = entry("actions")
    original, score = stored.read(), stored.get("results.0.score")
    odd = st.sampled_from([None, True, -1, 10**400, 1e308, "", "\ud800", "a/", [], [[]], {}])

    @settings(max_examples=80)
    @given(st.sampled_from(list(_places(original))), odd | st.text(max_size=5))
    def check(place, value):
        part = damaged = copy.deepcopy(original)
        for key in place[:-1]:
            part = part[key]
        part[place[-1]] = value
        (stored.folder / "entry.json").write_text(json.dumps(damaged))
        verdicts = replay_entries([stored.folder])
        assert len(verdicts.accepted) + len(verdicts.refused) == 1
        for competitor in verdicts.accepted.values():
            assert competitor.results[0].score == pytest.approx(score, abs=1e-6)

    check()


def test_one_refusal_doesnt_hide_the_other_verdicts_but_stops_the_build(entry, pvbess):
    entry("builtin")
    shutil.copytree(entry("weights").folder, "entries/with-the-same-name")
    Path("entries/empty").mkdir()
    done = pvbess("leaderboard", "verify", "entries")
    assert done.status == 2
    assert done.out.count("reproduced") == 2
    assert "2 entries are refused" in done.err
    assert "the name 'Net' is taken by entries/weights" in done.err
    assert "entries/empty: it holds no entry.json" in done.err
    assert pvbess("leaderboard", "build", "entries", "--out=site").status == 2
    assert not Path("site").exists()


@pytest.mark.parametrize(("path", "cause"), [("nowhere", "not an entry's"), (".", "no entries")])
def test_nothing_to_verify_is_an_error(pvbess, path, cause):
    done = pvbess("leaderboard", "verify", path)
    assert done.status == 2
    assert cause in done.err


def test_build_remembers_built_in_runs_but_verify_never_does(entry, pvbess, monkeypatch):
    def reruns(*arguments):
        ran.clear()
        assert pvbess("leaderboard", *arguments, "entries").status == 0
        return sorted(ran)

    def noted(entrant, task):
        ran.append(entrant.entry.agent.kind)
        return contestant(entrant, task)

    ran, contestant = [], trials.Entrant.contestant
    monkeypatch.setattr(trials.Entrant, "contestant", noted)
    entry("builtin")
    entry("weights")
    assert reruns("build", "--out=site", "--quick") == ["weights"]
    assert '"replayed"' in Path("site/results.csv").read_text()
    assert reruns("build", "--out=site") == ["builtin", "weights"]
    assert reruns("build", "--out=site") == ["weights"]
    assert '"replayed"' not in Path("site/results.csv").read_text()
    assert reruns("build", "--out=site", "--sample=0") == ["builtin", "weights"]
    assert reruns("build", "--out=site") == ["builtin", "weights"]
    assert reruns("verify") == ["builtin", "weights"]
    monkeypatch.setattr(cache, "_installation", lambda: "after an edit")
    assert reruns("build", "--out=site") == ["builtin", "weights"]


def test_costs_that_cancel_in_the_score_dont_reproduce(one_seed, refusal):
    """Evener months would narrow an entry's interval."""
    costs = one_seed.costs()["validation/hotel"]
    costs[0, :, 0] += [20, -20]
    one_seed.set_costs({"validation/hotel": costs})
    assert "the validation months of run 1" in refusal(one_seed)
