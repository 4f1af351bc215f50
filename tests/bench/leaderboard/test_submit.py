import json
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

import jsonschema
import numpy as np
import pandas as pd
import pytest
import safetensors.numpy

from pvbess_baselines.registry import BASELINES
from pvbess_bench import evaluate
from pvbess_bench.leaderboard.entry import json_schema

SCHEMA = json.loads((files("pvbess_bench.leaderboard") / "entry.schema.json").read_text())
WHO = "--name=Mine", "--author=Me"
DECLARED = *WHO, "--method=A rule", "--training-data=None"
AGENT = """
from pathlib import Path
Path({mark!r}).touch()

class Night:
    def reset(self, briefing): ...
    def act(self, now): return 100.0 if now.hour < 5 else now.pv_kw - now.load_kw

class Broken(Night):
    def act(self, now): return float("nan")
"""


@pytest.fixture
def submit(pvbess):
    return lambda *arguments: pvbess("leaderboard", "submit", *arguments)


@pytest.fixture
def imported(tmp_path):
    """Write `board_agent.py`, and give the file that appears when it is imported."""
    Path("board_agent.py").write_text(AGENT.format(mark=str(tmp_path / "imported")))
    return tmp_path / "imported"


@pytest.fixture(scope="module")
def trace():
    return evaluate("self-consumption", "hotel").trace


def test_an_entry_records_what_was_declared_and_what_the_weights_tell(submit, weights, entry):
    path, stored = weights(seed=7), entry("my-ppo-2", new=True)
    done = submit(path, "--name=My PPO 2", "--author=Zoë", "--link=https://example.org/a?b=c")
    result, written = evaluate(path, "hotel"), stored.read()
    assert done.status == 0
    assert f"hotel-v0: score {result.score:.3f}" in done.out
    assert (written["format_version"], written["author"]) == (2, "Zoë")
    assert written["link"] == "https://example.org/a?b=c"
    assert written["method"] == "Reinforcement learning: PPO, grid action"
    assert written["agent"] == {"kind": "weights", "name": "ppo", "version": "1", "code": []}
    assert written["training_data"]["description"] == "The 'train' split of hotel-v0."
    assert written["packages"]["numpy"] == version("numpy")
    assert stored.get("results.0.task") == "hotel-v0"
    run = stored.get("results.0.runs.0")
    assert (run["seed"], run["training_steps"], run["training_seconds"]) == (7, 5000, 150)
    assert run["score"] == pytest.approx(result.score, abs=1e-6)
    assert run["bill"] == pytest.approx(result.bill, abs=0.01)
    validation = evaluate(path, "hotel", "validation").score
    assert stored.get("results.0.validation_score") == pytest.approx(validation, abs=1e-6)
    by_month = result.trace.groupby(result.trace["time"].dt.month)["cost"].sum()
    np.testing.assert_allclose(stored.costs()["test/hotel"].sum(axis=-1), [by_month], atol=0.01)
    assert (stored.folder / run["weights"]["path"]).read_bytes() == path.read_bytes()
    actions = safetensors.numpy.load_file(stored.folder / stored.get("results.0.actions.path"))
    np.testing.assert_allclose(actions["hotel"], [result.trace["battery_kwh"]], rtol=1e-6)


def test_each_weight_file_is_a_seed_on_its_own_task(submit, weights, entry):
    submit(weights(0), weights(1, "hotel-demand-v0"), weights(2), *WHO, "--training-steps=9")
    results = entry("mine", new=True).get("results")
    seeds = {each["task"]: [run["seed"] for run in each["runs"]] for each in results}
    assert seeds == {"hotel-v0": [0, 2], "hotel-demand-v0": [1]}
    assert results[0]["runs"][1]["training_steps"] == 9


def test_a_built_in_agent_brings_its_own_description(entry):
    stored = entry("builtin")
    assert stored.get("method") == BASELINES["self-consumption"].method
    assert stored.get("agent.version") == str(BASELINES["self-consumption"].version)
    assert stored.get("results.0.score") == pytest.approx(0.975, abs=5e-4)


def test_actions_only_leaves_the_weights_out(entry):
    folder = entry("actions").folder
    assert {path.name for path in folder.iterdir()} == {"entry.json", "actions", "costs"}


def test_in_a_checkout_an_entry_goes_among_the_published_ones(submit):
    Path("benchmarks/leaderboard").mkdir(parents=True)
    submit("idle", "--task=hotel", "--name=../../Ärger")
    assert Path("benchmarks/leaderboard/arger/entry.json").is_file()


def test_submitted_code_runs_only_with_the_flag(submit, pvbess, imported, entry, verdict):
    done = submit("board_agent:Night", "--code=board_agent.py", "--task=hotel", *DECLARED)
    assert "--run-code" in done.out
    imported.unlink()
    Path("board_agent.py").unlink()
    stored = entry("mine", new=True)
    assert verdict(stored)["mark"] == "self-reported"
    assert pvbess("leaderboard", "build", "entries", "--out=site").status == 0
    assert not imported.exists()
    assert verdict(stored, "--run-code")["mark"] == "reproduced"
    assert imported.exists()


@pytest.mark.usefixtures("imported")
def test_a_class_without_its_code_is_self_reported(submit, entry, verdict):
    assert "self-reported" in submit("board_agent:Night", "--task=hotel", *DECLARED).out
    assert verdict(entry("mine", new=True), "--run-code")["mark"] == "self-reported"


@pytest.mark.usefixtures("imported")
def test_an_agent_that_fails_leaves_no_entry(submit):
    done = submit("board_agent:Broken", "--task=hotel", *DECLARED)
    assert (done.status, "NaN" in done.err, Path("entries").exists()) == (1, True, False)


def test_a_trace_from_bench_becomes_a_self_reported_entry(submit, pvbess, entry, verdict):
    pvbess("bench", "hotel", "--agent=self-consumption", "--trace=t.csv")
    pd.read_csv("t.csv").sample(frac=1, random_state=0).to_csv("t.csv")
    assert submit("t.csv", *DECLARED).status == 0
    said = verdict(entry("mine", new=True))
    assert said["mark"] == "self-reported"
    assert said["scores"] == {"hotel-v0": pytest.approx(0.975, abs=5e-4)}


def test_actions_past_the_batterys_limits_gain_nothing(submit, trace, entry):
    trace.assign(battery_kwh=-1e300).to_csv("t.csv")
    submit("t.csv", *DECLARED)
    assert entry("mine", new=True).get("results.0.score") == 0


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda t: t.drop(columns="site"), "no column 'site'"),
        (lambda t: t[:0], "no rows"),
        (lambda t: t.drop(index=5), "has none for 2017-03-01T05"),
        (lambda t: pd.concat([t, t[:1]]), "2,928 test steps, and has 2,929"),
        (lambda t: t.assign(battery_kwh="lots"), "line 2: battery_kwh is 'lots'"),
        (lambda t: t.assign(time="noon"), "line 2: time is 'noon'"),
        (lambda t: pd.concat([t, t.assign(agent="other")]), "an entry is one agent"),
        (lambda t: t.assign(task="hotel-v7"), "hotel-v7"),
    ],
)
def test_a_faulty_trace_is_refused(submit, trace, change, cause):
    change(trace).to_csv("t.csv", index=False)
    done = submit("t.csv", *DECLARED)
    assert done.status == 2
    assert cause in done.err


@pytest.mark.usefixtures("imported")
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["WEIGHTS"], "needs --name, --author"),
        (["board_agent:Night", *WHO], "needs --method, --training-data"),
        (["WEIGHTS", *WHO, "--link=javascript:alert(1)"], "http:// or https://"),
        (["WEIGHTS", *WHO, "--link=https://"], "http:// or https://"),
        (["WEIGHTS", *WHO, "--name= "], "name: it is blank"),
        (["WEIGHTS", *WHO, "--name=" + "n" * 81], "at most 80 characters"),
        (["WEIGHTS", *WHO, "--name=caf\udce9"], "name is"),
        (["WEIGHTS", *WHO, "--name= SDP"], "belongs to a built-in agent"),
        (["WEIGHTS", *WHO, "--seed=1", "--seed=2"], "once for each of the 1 runs"),
        (["WEIGHTS", *WHO, "--training-seconds=nan"], "training_seconds"),
        (["WEIGHTS", *WHO, "--task=hotel-demand"], "other observations"),
        (["WEIGHTS", "WEIGHTS", *WHO], "given twice"),
        (["WEIGHTS", "idle", *WHO], "An entry is one agent"),
        (["missing.safetensors", *WHO], "no such weight file"),
        (["sdpp"], "'sdp'"),
        (["oracle"], "knows the future"),
        (["idle", "--task=hotel-v1"], "Only these are ranked"),
        (["idle", "--agent-version=2"], "a version of its own"),
        (["idle", "--code=board_agent.py"], "--code goes with"),
        (["idle", "--out=."], "not empty, and is not an entry"),
        (["idle", "--out=board_agent.py"], "not a folder"),
        (["board_agent:Night", *DECLARED, "--code=absent.py"], "within the current folder"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(submit, weights, arguments, cause):
    path = weights()
    done = submit(*(path if each == "WEIGHTS" else each for each in arguments))
    assert (done.status, done.out) == (2, "")
    assert cause in done.err
    assert not Path("entries").exists()


def test_a_copy_of_a_seed_is_not_another_seed(submit, weights):
    assert "same weights" in submit(weights(3), weights(3, seconds=151.0), *WHO).err


def test_the_seeds_of_a_task_are_of_one_agent(submit, weights):
    assert "different agents" in submit(weights(3), weights(4, algorithm="sac"), *WHO).err


def test_an_entry_is_replaced_only_on_request_and_keeps_the_authors_files(submit, entry, verdict):
    stored = entry("weights")
    (stored.folder / "NOTES.md").write_text("mine")
    arguments = "idle", "--task=hotel", f"--out={stored.folder}"
    assert "--overwrite" in submit(*arguments).err
    assert stored.get("name") == "Net"
    assert submit(*arguments, "--overwrite").status == 0
    left = {path.name for path in stored.folder.rglob("*") if path.is_file()}
    assert left == {"entry.json", "hotel-v0.safetensors", "NOTES.md"}
    assert verdict(stored)["mark"] == "reproduced"


def test_the_published_schema_is_that_of_the_models():
    jsonschema.Draft202012Validator.check_schema(SCHEMA)
    assert json_schema() == SCHEMA


@pytest.mark.parametrize("kind", ["builtin", "weights", "actions"])
def test_entries_fit_the_schema(entry, kind):
    jsonschema.validate(entry(kind).read(), SCHEMA)


@pytest.mark.parametrize(
    ("place", "value"),
    [
        ("format_version", 3),
        ("link", "ftp://example.org"),
        ("colour", "red"),
        ("name", ""),
        ("agent.kind", "pickle"),
        ("results", []),
        ("results.0.score", "0.9"),
        ("results.0.actions.path", "../actions.safetensors"),
        ("results.0.runs.0.training_steps", -1),
    ],
)
def test_the_schema_and_verify_refuse_the_same_faults(entry, verdict, place, value):
    stored = entry()
    stored.set(place, value)
    assert not jsonschema.Draft202012Validator(SCHEMA).is_valid(stored.read())
    assert verdict(stored)["mark"] == "refused"
