"""`pvbess bench` on suites and task files, and its tables for a paper."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import graphs
from factories import random_site
from loops import street
from pvbess_bench import evaluate
from pvbess_bench.harness import bench, pieces
from pvbess_bench.harness.contestants import opponent, resolve
from pvbess_bench.harness.jobs import Job, run_jobs
from pvbess_bench.output.formats import Line, Sheet, print_sheets
from pvbess_gym import load_task
from pvbess_gym.envs.observations.table import observation_names

TASK = """
name = "street"
like = "{like}"
[test]
sites = ["a.toml", "b.toml"]
{start}
"""


@pytest.fixture
def task_file(tmp_path, monkeypatch):
    """Two homes, from 20 January to 5 February."""
    monkeypatch.chdir(tmp_path)
    time = pd.date_range("2023-01-20", "2023-02-06", freq="h", inclusive="left")
    for seed, name in enumerate("ab"):
        load = np.random.default_rng(seed).gamma(2, 0.4, len(time)).round(3)
        pd.DataFrame({"time": time, "load_kwh": load}).to_csv(f"{name}.csv", index=False)
        (tmp_path / f"{name}.toml").write_text(
            f'[load]\nfile = "{name}.csv"\n[battery]\ncapacity_kwh = 5\npower_kw = 2\n'
            f"efficiency = 0.95\n[tariff]\nbuy = {[0.1] * 12 + [0.4] * 12}\n"
        )

    def write(name="task.toml", like="homes", start="start = 2023-01-29"):
        (tmp_path / name).write_text(TASK.format(like=like, start=start))
        return name

    return write


def rows_of(done):
    assert done.status == 0, done.err
    return json.loads(done.out)


def test_a_task_file_is_scored_on_its_test_sites_as_evaluate_scores_it(pvbess, task_file):
    rows = rows_of(pvbess("bench", task_file(), "--json", "--agent=ppo", "--agent=rs"))
    for row in rows:
        result = evaluate(row["agent"], "task.toml")
        assert (row["span"], row["seen_data"]) == ("test", False)
        assert (row["bill"], row["energy"]) == pytest.approx((result.bill, result.bill))
        assert row["interval"] == pytest.approx(result.interval)
    assert len(rows) == 2
    assert "16 days, summed over 2 sites" in pvbess("bench", "task.toml", "--agent=idle").out


def test_borrowed_learners_run_by_default_and_are_marked_without_history(pvbess, task_file):
    site = Path("site.toml")
    site.write_text('like = "homes"\n' + Path("a.toml").read_text())
    assert "ppo" in bench.default_agents(load_task(site))[0]
    assert "ppo" not in bench.default_agents(load_task("a.toml"))[0]
    for task in (site, task_file(start="")):
        rows = rows_of(pvbess("bench", task, "--json", "--agent=ppo", "--agent=idle"))
        assert [row["seen_data"] for row in rows] == [True, False]
    assert "ppo *" in pvbess("bench", site, "--agent=ppo").out


def test_task_files_that_share_a_name_keep_all_their_sites(pvbess, task_file):
    rows = rows_of(pvbess("bench", task_file(), task_file("two.toml"), "--json", "--agent=idle"))
    assert [row["task"] for row in rows] == ["task.toml", "two.toml"]
    assert rows[0]["bill"] == pytest.approx(evaluate("idle", "task.toml").bill)


def test_steps_are_held_only_when_asked_for(pvbess, task_file):
    (group,) = bench.run_bench([task_file()], ["idle", "ppo"])
    assert not any(row.result.has_steps(0, 0) for row in group.rows)
    assert pvbess("bench", "task.toml", "--agent=ppo", "--trace=t.csv").status == 0
    expected = evaluate("ppo", "task.toml").trace
    written = pd.read_csv("t.csv", parse_dates=["time"])
    pd.testing.assert_frame_equal(written, expected, check_dtype=False)


def test_without_the_oracle_nothing_is_solved_and_savings_rank(pvbess, monkeypatch, task_file):
    monkeypatch.delattr("pvbess_bench.harness.scoring.solve")
    arguments = "bench", task_file(), "--no-oracle", "--agent=idle", "--agent=periodic-mdp"
    assert [row["score"] for row in rows_of(pvbess(*arguments, "--json"))] == [None, None]
    heading, _, first, second = (line.split() for line in pvbess(*arguments).out.splitlines()[2:6])
    assert heading == ["agent", "bill", "saving", "seconds"]
    assert (first[0], second[0], second[2]) == ("periodic-mdp", "idle", "0.00")


def test_an_onnx_file_runs_under_its_own_options_and_is_marked(pvbess, tmp_path):
    width = len(observation_names(load_task("hotel")))
    model = graphs.linear(width=width, about={"options": {"delay": True}})
    file = graphs.saved(model, tmp_path / "policy.onnx")
    (row,) = rows_of(pvbess("bench", "hotel", "--span=validation", "--json", "--agent", file))
    weight = np.random.default_rng(0).normal(0, 0.02, (width, 1)).astype("f4")
    expected = evaluate(lambda seen: seen @ weight, "hotel", "validation", "grid", delay=True)
    assert (row["bill"], row["marks"]) == (pytest.approx(expected.bill), ["delay"])


def test_field_runs_the_quick_agents_and_names_the_others():
    task = load_task("sydney")
    names, left_out = bench.default_agents(task, "validation")
    assert {"self-consumption", "periodic-mdp", opponent(task), "sdp", "oracle"} <= set(names)
    assert {"mpc", "scenario-mpc"} <= set(left_out)
    assert not set(names) & set(left_out)
    assert (opponent(task), opponent(load_task("homes"))) == ("periodic-mdp-plus", "periodic-mdp")
    assert "mpc" in bench.default_agents(street())[0]


def test_workers_give_what_one_process_gives(monkeypatch):
    def costs():
        hotel, task = load_task("hotel"), street().of("test")
        jobs = [Job(resolve("ppo", hotel), hotel, "validation")]
        jobs += [Job(resolve(name, task), task, "test") for name in ("rs", "oracle")]
        told = []
        results = run_jobs(jobs, lambda *news: told.append(news[:2]))
        assert told == [(done, told[0][1]) for done in range(told[0][1] + 1)]
        return [result.costs.tolist() for result in results], results[1].itemised

    alone = costs()
    monkeypatch.setattr(pieces, "_WORKER_START_SECONDS", -1)
    monkeypatch.setattr(pieces.joblib, "cpu_count", lambda: 2)
    assert costs() == alone


def test_the_oracle_reports_months_on_a_long_span():
    task, told = load_task(random_site(1, days=70, step_minutes=60)), []
    assert task.has_demand_charges
    run_jobs([Job(resolve("oracle", task), task, "all")], lambda *news: told.append(news[2]))
    assert "site: oracle, month 4 of 4" in told


@pytest.mark.parametrize(
    ("form", "row"),
    [
        ("table", "{0}   0.975   [{1:.3f}, {2:.3f}]   89,083.61"),
        ("markdown", "| {0} | 0.975 | [{1:.3f}, {2:.3f}] | 89,083.61 |"),
        ("latex", "{0} & 0.975 & {{[}}{1:.3f}, {2:.3f}{{]}} & 89,083.61 &"),
    ],
)
def test_each_format_has_the_interval_and_the_lead(form, row, pvbess):
    done = pvbess(
        "bench", "hotel", "--format", form, "--agent=self-consumption", "--agent=periodic-mdp"
    )
    assert (
        row.format("self-consumption", *evaluate("self-consumption", "hotel").interval) in done.out
    )
    assert "self-consumption leads periodic-mdp by 0.092" in done.out


def test_names_stay_text_in_markdown_and_latex(capsys):
    name = r"[a](b)|<i>_\input{x}%&" + "\n"
    sheet = Sheet(name, ["agent", "score"], [Line([name, "-0.5"])])
    print_sheets([sheet], [], "markdown")
    assert r"| [a]\(b)\|\<i\>\_\\input{x}%\&\\n | -0.5 |" in capsys.readouterr().out
    print_sheets([sheet], [], "latex")
    out = capsys.readouterr().out
    assert r"{[}a{]}(b)\textbar{}\textless{}i\textgreater{}\_\textbackslash{}input\{x\}\%\&" in out
    assert r"& $-$0.5 \\" in out
    assert r"\input" not in out


@pytest.mark.parametrize(("columns", "has_seconds"), [(80, True), (30, False), (10, True)])
def test_a_narrow_terminal_never_cuts_a_figure(columns, has_seconds, capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", str(columns))
    line = Line(["periodic-mdp", "5,232,886.00", "12.3"])
    print_sheets([Sheet("", ["agent", "bill", "seconds"], [line], spare="seconds")], [], "table")
    out = capsys.readouterr().out
    assert ("5,232,886.00" in out, "12.3" in out) == (True, has_seconds)
