import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import graphs
from pvbess_agents.onnx import process
from pvbess_bench import evaluate
from pvbess_bench.leaderboard.submit import submit

DOCS = Path(__file__).parents[3] / "docs/leaderboard.md"
WEIGHTS = "results.0.runs.0.weights"


def test_the_docs_take_a_torch_mlp_and_a_gru_to_reproduced_rows(pvbess):
    section = DOCS.read_text("utf-8").partition("## Any framework")[2].partition("\n## ")[0]
    for code in re.findall(r"```python\n(.*?)```", section, re.DOTALL)[:1]:
        exec(code, {"__name__": "example"})
    for command in re.search(r"```sh\n(.*?)```", section, re.DOTALL)[1].splitlines():
        done = pvbess(*shlex.split(command)[1:])
        assert done.status == 0, done.err
    rows = {row["agent"]: row for row in json.loads(Path("site/results.json").read_text())["rows"]}
    for name in ("My MLP", "My GRU"):
        assert (rows[name]["mark"], rows[name]["group"]) == ("reproduced", "ranked")
        assert rows[name]["score"] > 0.3


def test_faulty_files_are_refused_and_the_other_entries_get_their_verdicts(
    entry, pvbess, monkeypatch
):
    monkeypatch.setitem(process.LIMITS, "burst_seconds", 0.3)
    entry("builtin")
    submit([graphs.saved(graphs.linear(), "p.onnx")], {"name": "Sound", "author": "A"})
    faults = {
        "damaged": graphs.linear().SerializeToString()[:200],
        "endless or too slow": graphs.endless(from_charge=0.5).SerializeToString(),
        "oversized": bytes(process.MAX_FILE_BYTES + 1),
        "it must be (1, 30)": graphs.linear(width=7).SerializeToString(),
        "names another file": graphs.with_external_weight("other.bin").SerializeToString(),
    }
    for number, content in enumerate(faults.values()):
        stored = entry("sound", new=True).copy(f"faulty-{number}")
        stored.swap(WEIGHTS, content)
    done = pvbess("leaderboard", "verify", "entries", "--json")
    said = {Path(each["folder"]).name: each for each in json.loads(done.out)}
    assert (done.status, said["builtin"]["mark"], said["sound"]["mark"]) == (2, *["reproduced"] * 2)
    for number, cause in enumerate(faults):
        assert said[f"faulty-{number}"]["mark"] == "refused"
        assert cause in said[f"faulty-{number}"]["note"]


def test_a_policy_on_the_dict_with_foresight_is_marked_and_not_ranked(entry, pvbess, verdict):
    text = """(float[1, 1] load_kw, float[1, 1] pv_kw) => (float[1, 1] action) {
        surplus = Sub(pv_kw, load_kw)  action = Mul(surplus, gain) }"""
    options = {"observation": "dict", "foresight_hours": 2}
    about = {"action": "battery", "options": options}
    path = graphs.saved(graphs.graph(text, about=about, gain=np.float32(0.002)), "p.onnx")
    assert "not ranked" in pvbess("leaderboard", "submit", path, "--name=Seer", "--author=A").out
    stored = entry("seer", new=True)
    assert stored.get("results.0.options") == options
    said = verdict(stored)
    assert (said["mark"], said["groups"]) == ("reproduced", {"hotel-v0": "other-rules"})
    assert said["scores"]["hotel-v0"] == pytest.approx(evaluate(path, "hotel").score, abs=1e-6)
    assert said["scores"]["hotel-v0"] > 0.3
    stored.set("results.0.options", {"observation": "dict"})
    assert "but its weights have" in verdict(stored)["note"]
