"""The rankings as they reach a file or a terminal."""

import csv
import json
import re
import unicodedata
from pathlib import Path

import numpy as np
import pytest

from factories import make_site
from pvbess_bench import evaluate
from pvbess_bench.leaderboard.submit import submit
from pvbess_bench.page.build import write_results_page
from pvbess_gym.tasks.load import load_task


@pytest.fixture
def build(pvbess):
    """Build from `entries`, and give the records of `results.json`."""

    def run():
        assert pvbess("leaderboard", "build", "entries", "--out=site").status == 0
        return json.loads(Path("site/results.json").read_text())["rows"]

    return run


def _controls(text):
    return {each for each in text if unicodedata.category(each) in ("Cc", "Cf")} - {"\n"}


def test_what_cant_be_trusted_alike_is_ranked_apart(entry, weights, build):
    for kind in ("builtin", "weights", "actions"):
        entry(kind)
    submit([str(weights(split="all"))], {"name": "Peeked", "author": "A"})
    entry("peeked", new=True).set("training_data.includes_test_months", False)
    submit([str(weights(5))], {"name": "Tuned", "author": "A", "saw_test_months": True})
    submit(["self-consumption"], {"name": "Twin"}, tasks=["hotel"])
    rows = {row["agent"]: row for row in build()}
    assert {name: row["group"] for name, row in rows.items()} == {
        "oracle": "reference",
        **dict.fromkeys(("self-consumption", "Twin", "periodic-mdp", "Net"), "ranked"),
        **dict.fromkeys(("Peeked", "Tuned"), "seen-data"),
        "Closed": "self-reported",
    }
    ranks = [rows[name]["rank"] for name in ("oracle", "self-consumption", "Twin", "Closed")]
    assert ranks == [None, 1, 1, 1]
    assert {rows["periodic-mdp"]["rank"], rows["Net"]["rank"]} == {3, 4}
    assert rows["Twin"]["chance_of_beating_periodic_mdp"] > 0.5


def test_submitted_text_stays_text_in_the_terminal(pvbess, weights, hostile, entry, monkeypatch):
    flags = [f"--{field.replace('_', '-')}={text}" for field, text in hostile.items()]
    stored = entry("\x1b[2Jfolder", new=True)
    runs = [pvbess("leaderboard", "submit", weights(), *flags, f"--out={stored.folder}")]
    runs.append(pvbess("leaderboard", "verify", "entries"))
    assert r"[red]\x1b[2J\u202e{{7*7}}  " in runs[-1].out
    runs.append(pvbess("leaderboard", "verify", "entries", "--json"))
    assert json.loads(runs[-1].out)[0]["name"] == hostile["name"]
    stored.set("results.0.task", hostile["author"])
    runs.append(pvbess("leaderboard", "verify", "entries"))
    assert [run.status for run in runs] == [0, 0, 0, 2]
    assert _controls("".join(run.out + run.err for run in runs)) == set()


def test_submitted_text_stays_text_in_the_downloads(weights, hostile, build):
    submit([str(weights())], hostile)
    records, text = build(), Path("site/results.csv").read_text("utf-8")
    rows = list(csv.DictReader(text.splitlines()))
    assert _controls(text) == set()
    assert [list(row) for row in rows] == [list(record) for record in records]
    assert [float(row["score"]) for row in rows] == [record["score"] for record in records]
    record, row = next(pair for pair in zip(records, rows, strict=True) if pair[0]["author"])
    assert (record["agent"], record["author"]) == (hostile["name"], hostile["author"])
    for field in ("agent", "author", "method", "training_data"):
        assert row[field].startswith("'" + record[field][:4])


def test_a_page_replaces_an_earlier_page_but_no_other_file(pvbess, entry, build):
    entry("actions")
    assert len(build()) == len(build())
    Path("site/index.html").write_text("My home page")
    done = pvbess("leaderboard", "build", "entries", "--out=site")
    assert (done.status, "no part of a results page" in done.err) == (2, True)
    assert Path("site/index.html").read_text() == "My home page"


@pytest.mark.parametrize(
    ("days", "caution"),
    [(20, "One episode is too few for an interval"), (70, "3 episodes are too few"), (340, None)],
)
def test_the_page_says_when_an_interval_means_little(days, caution):
    rng = np.random.default_rng(0)
    task = load_task(make_site(rng.uniform(0, 2, days * 24), rng.uniform(0, 2, days * 24)))
    results = [evaluate(name, task, "all") for name in ("oracle", "self-consumption")]
    page = write_results_page(results, Path("run")).read_text("utf-8")
    cautions = re.findall(r'<p class="caution">(.*?)</p>', page, re.DOTALL)
    assert [text.startswith(caution) for text in cautions] == [True] * bool(caution)


def test_the_page_of_a_run_describes_rules_and_learners_alike():
    results = [evaluate(name, "hotel") for name in ("oracle", "self-consumption", "ppo")]
    page = write_results_page(results, Path("run")).read_text("utf-8")
    assert ">Stores surplus PV for the load<" in page
    assert "PPO, with " in page
