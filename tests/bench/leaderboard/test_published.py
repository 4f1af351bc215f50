"""The built-in entries, and the pages that quote them. `leaderboard verify` checks the scores."""

import runpy
import sys
from pathlib import Path

import pytest

from pvbess_bench.harness.contestants import BUILT_IN, ORACLE
from pvbess_bench.leaderboard.built_in import shipped_tasks, why_not_installed
from pvbess_bench.leaderboard.folder import read_entry
from pvbess_bench.leaderboard.submit import submit
from pvbess_gym.tasks.registry import SUITES

ROOT = Path(__file__).parents[3]
PUBLISHED = ROOT / "benchmarks/leaderboard"


def _has_row(page, name, scores):
    ending = "".join(f" {score:z.3f} |" for score in scores)
    rows = page.read_text("utf-8").splitlines()
    return any(f"| `{name}` |" in row and row.endswith(ending) for row in rows)


@pytest.mark.parametrize("name", [name for name in BUILT_IN if name != ORACLE])
def test_each_built_in_agent_has_a_current_entry_and_its_rows_in_the_manual(name):
    entry = read_entry(PUBLISHED / name)
    assert why_not_installed(entry) is None
    results = {result.task: result for result in entry.results}
    assert set(results) == set(shipped_tasks(name))
    assert _has_row(ROOT / "README.md", name, [results[task].score for task in SUITES["field"]])
    for tasks in SUITES.values():
        on_suite = [results[task] for task in tasks if task in results]
        assert _has_row(ROOT / "docs/results.md", name, [each.score for each in on_suite])
        assert _has_row(ROOT / "docs/results.md", name, [r.validation_score for r in on_suite])


def test_the_published_folder_is_under_30_mb():
    assert sum(path.stat().st_size for path in PUBLISHED.rglob("*")) < 30e6


def test_the_script_writes_the_results_page_and_fills_in_the_readme(monkeypatch):
    Path("README.md").write_text("Before\n<!-- ranking -->\nOld\n<!-- /ranking -->\nAfter\n")
    out = Path("benchmarks/leaderboard/self-consumption")
    submit(["self-consumption"], {}, tasks=SUITES["classic"], out=out)
    monkeypatch.setattr(sys, "argv", ["write", "--root=."])
    runpy.run_path(str(ROOT / "scripts/write_results_page.py"), run_name="__main__")
    before, _, _, _, row, _, after = Path("README.md").read_text().splitlines()
    assert (before, after) == ("Before", "After")
    assert row.startswith("| 1 | `self-consumption` | **0.728** |")
    assert row in Path("docs/results.md").read_text("utf-8")
    assert Path("docs/figures/results-classic.png").read_bytes().startswith(b"\x89PNG")
