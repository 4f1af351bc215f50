import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from pvbess_bench.harness.bench import default_agents
from pvbess_bench.output.text import cell, printable
from pvbess_gym import load_task

AGENTS = """
print("imported")

class Mine:
    def reset(self, briefing):
        print("a stray line")
    def act(self, now):
        return now.pv_kw - now.load_kw

class Raises(Mine):
    def act(self, now):
        if now.step == 1420:
            raise KeyError("[bold]\\x1b[2J")
        return 0.0

class Nan(Mine):
    def act(self, now):
        return float("nan")

class Exits(Mine):
    def reset(self, briefing):
        raise SystemExit(0)

class NeedsArguments(Mine):
    def __init__(self, size): ...

class Solves(Mine):
    def reset(self, briefing):
        from scipy.optimize import linprog
        linprog([1], bounds=[(0, 1)], options={"disp": True})

def grid_zero(observation):
    return 0.0
grid_zero.action = "grid"
"""


@pytest.fixture(autouse=True)
def _own_agents(tmp_path, monkeypatch):
    (tmp_path / "own_agents.py").write_text(AGENTS)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.delitem(sys.modules, "own_agents", raising=False)


def agents(*names):
    return [f"--agent={name}" for name in names]


def test_json_is_alone_on_standard_output_and_has_the_promised_fields(pvbess):
    names = "own_agents:Mine", "own_agents:grid_zero", "self-consumption"
    done = pvbess("bench", "hotel", "--json", *agents(*names))
    rows = json.loads(done.out)
    assert done.status == 0
    assert "a stray line" in done.err
    for row, name in zip(rows, names, strict=True):
        assert row.pop("seconds") > 0
        assert row == {
            "task": "hotel-v0",
            "span": "test",
            "agent": name,
            "bill": pytest.approx(89_083.61, abs=0.01),
            "wear": 0,
            "score": pytest.approx(0.975, abs=5e-4),
            "seen_data": False,
            "error": None,
        }


def test_what_a_solver_prints_stays_out_of_the_json():
    command = [sys.executable, "-m", "pvbess_bench", "bench", "hotel", "--json"]
    done = subprocess.run([*command, *agents("own_agents:Solves")], capture_output=True, text=True)
    assert json.loads(done.stdout)[0]["error"] is None
    assert "HiGHS" in done.stderr


def test_a_failing_agent_fails_only_its_own_row(pvbess):
    names = [f"own_agents:{name}" for name in ("Raises", "Nan", "Exits", "NeedsArguments")]
    done = pvbess("bench", "hotel", "--json", *agents(*names, "idle"))
    *failed, idle = json.loads(done.out)
    assert done.status == 1
    causes = ["step 1420 (hotel, 2017-03-01 04:00): KeyError", "is NaN", "in reset", "'size'"]
    for row, cause in zip(failed, causes, strict=True):
        assert cause in row["error"]
        assert row["bill"] is row["score"] is None
    assert (idle["score"], idle["error"]) == (0, None)


def test_the_table_ranks_the_agents_and_shows_failures_as_plain_text(pvbess):
    done = pvbess("bench", "hotel", *agents("idle", "own_agents:Raises", "self-consumption"))
    rows = [line.split()[:3] for line in done.out.splitlines()[4:7]]
    assert rows == [
        ["self-consumption", "0.975", "89,083.61"],
        ["idle", "0.000", "101,878.71"],
        ["own_agents:Raises", "failed"],
    ]
    assert "[bold]" in done.err
    assert "\x1b" not in done.err


def test_the_trace_balances_and_adds_up_to_the_rows(pvbess):
    done = pvbess(
        *("bench", "homes-dynamic", "hotel-demand", "--span=validation", "--json"),
        *("--trace=new/trace.csv", *agents("self-consumption", "oracle")),
    )
    trace = pd.read_csv("new/trace.csv")
    balance = trace.eval("load_kwh - pv_kwh + curtailed_kwh + battery_kwh")
    np.testing.assert_allclose(trace["grid_kwh"], balance, atol=1e-9)
    assert trace["time"][0] == "2016-11-01 00:00:00"
    totals = trace.groupby(["task", "agent"])["cost"].sum()
    rows = json.loads(done.out)
    assert len(rows) == len(totals) == 4
    for row in rows:
        assert totals[row["task"], row["agent"]] == pytest.approx(row["bill"] + row["wear"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["hotl"], "Did you mean 'hotel'"),
        (["missing.toml"], "missing.toml"),
        (["hotel", "--span=train"], "Unknown span 'train'"),
        (["hotel", "--format=tex"], "Did you mean 'latex'"),
        (["hotel", "--format=latex", "--json"], "Give one"),
        (["hotel", "--no-oracle", "--agent=oracle"], "contradict"),
        (["hotel", "--no-oracle", "--out=page"], "leaves out"),
        (["hotel", "--agent=gone.onnx"], "no such ONNX file"),
        (["hotel", "--agent=mcp"], "Unknown agent 'mcp'"),
        (["hotel", "--agent=nowhere:Agent"], "no module 'nowhere'"),
        (["hotel", "--agent=own_agents:Mien"], "Did you mean 'Mine'"),
        (["hotel", "--agent=./own_agents.py"], "as own_agents:Class"),
        (["hotel", "--agent=own_agents.py:Mine"], "as own_agents:Mine"),
        (["hotel", "--agent=math:pi"], "not an agent"),
        (["hotel", "--agent=gone.safetensors"], "gone.safetensors"),
        (["hotel", "--trace=."], "is a folder"),
        (["hotel", "--out=own_agents.py"], "not a folder"),
    ],
)
def test_bad_input_is_one_message_and_status_2_before_anything_runs(pvbess, arguments, message):
    done = pvbess("bench", *arguments)
    assert (done.status, done.out) == (2, "")
    assert message in done.err
    assert "[1/" not in done.err


def test_scenario_mpc_runs_by_default_only_under_demand_charges():
    assert "scenario-mpc" in default_agents(load_task("hotel-demand"))[0]
    assert default_agents(load_task("hotel"))[1] == ("scenario-mpc",)


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "pvbess_bench", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "leaderboard" in done.stdout
    assert "numpy" not in done.stderr


def test_text_stays_text():
    assert printable("a\x1b[2J\u202eb\nÜ") == "a\\x1b[2J\\u202eb\\nÜ"
    assert [cell(value) for value in ("=1+1", " @x", "a=b", -1.5)] == ["'=1+1", "' @x", "a=b", -1.5]
