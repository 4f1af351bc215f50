"""`verify --task` and `build --task`."""

import json
import shutil
from pathlib import Path

import pytest

from pvbess_bench import evaluate
from pvbess_bench.leaderboard.submit import submit


def test_the_page_ranks_on_the_task_file_and_shows_none_of_its_series(street, entry, pvbess):
    entry("builtin")  # entered on the hotel, but a rule runs anywhere
    entry("weights")
    entry("actions")
    done = pvbess("leaderboard", "build", "entries", f"--task={street}", "--out=site")
    assert done.status == 0, done.err
    assert "Net is left out: it has no weights for homes-v0" in done.out
    assert "Closed is left out: it has actions alone" in done.out
    rows = {row["agent"]: row for row in json.loads(Path("site/results.json").read_text())["rows"]}
    assert set(rows) == {"oracle", "periodic-mdp", "self-consumption"}
    assert {row["task"] for row in rows.values()} == {"street"}
    rule = rows["self-consumption"]
    assert rule["score"] == pytest.approx(evaluate("self-consumption", street).score)
    assert '"block"' not in Path("site/index.html").read_text("utf-8")
    assert pvbess("leaderboard", "build", "entries/builtin", "--out=site").status == 0
    assert '"block"' in Path("site/index.html").read_text("utf-8")


def test_an_organiser_is_told_when_sites_lack_history(street, entry, pvbess):
    entry("builtin")
    path = Path(shutil.copytree(street.parent, "own"), "street.toml")
    advice = "Give [test] a start"
    assert advice not in pvbess("leaderboard", "verify", "entries", f"--task={path}").err
    path.write_text(path.read_text().replace("start = 2023-02-01", ""))
    assert advice in pvbess("leaderboard", "verify", "entries", f"--task={path}").err


def test_bench_says_when_a_task_is_too_small_for_its_intervals(street, pvbess):
    assert "2 episodes are too few" in pvbess("bench", str(street), "--agent=rs").out
    assert "too few" not in pvbess("bench", "homes", "--agent=rs").out


def test_validation_sites_give_validation_scores(street, pvbess):
    path = shutil.copytree(street.parent, "own") + "/street.toml"
    tables = "[validation]\nsites = 'no-1.toml'\n[test]\nsites = 'no-2.toml'\n"
    Path(path).write_text(f"like = 'homes'\n{tables}")
    submit(["self-consumption"], {}, tasks=["hotel"])
    (said,) = json.loads(pvbess("leaderboard", "verify", "entries", "--task", path, "--json").out)
    score = evaluate("self-consumption", path, "validation").score
    assert said["validation_scores"] == {"street": pytest.approx(score)}
    assert said["scores"]["street"] != pytest.approx(score)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--task=own/no-1.toml"], 'needs like = "TASK"'),
        (["--task=homes"], "--task takes a task file"),
        (["--task=own/street.toml"], "No entry can run on street"),
        (["--task=own/street.toml", "--quick"], "leave out --quick"),
    ],
)
def test_what_cant_be_ranked_is_refused(street, entry, pvbess, arguments, cause):
    shutil.copytree(street.parent, "own")
    entry("actions")
    done = pvbess("leaderboard", "build", "entries", "--out=site", *arguments)
    assert (done.status, cause in done.err, Path("site").exists()) == (2, True, False)
