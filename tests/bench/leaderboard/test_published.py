"""The built-in entries. `pvbess leaderboard verify` checks their scores, which takes minutes."""

import runpy
import sys
from pathlib import Path

import pytest

from pvbess_bench.harness.contestants import BUILT_IN, ORACLE
from pvbess_bench.leaderboard.built_in import why_not_installed
from pvbess_bench.leaderboard.folder import read_entry
from pvbess_gym.tasks.registry import SUITES

ROOT = Path(__file__).parents[3]
PUBLISHED = ROOT / "benchmarks/leaderboard"


def _row_ending(entry):
    return "".join(f" {result.score:z.3f} |" for result in entry.results)


@pytest.mark.parametrize("name", [name for name in BUILT_IN if name != ORACLE])
def test_each_built_in_agent_has_a_current_entry_and_its_row_in_the_readme(name):
    entry = read_entry(PUBLISHED / name)
    assert why_not_installed(entry) is None
    assert [result.task for result in entry.results] == list(SUITES["classic"])
    rows = (ROOT / "README.md").read_text("utf-8").splitlines()
    assert any(f"| `{name}` |" in row and row.endswith(_row_ending(entry)) for row in rows)


def test_the_script_redoes_chosen_agents_and_fills_in_the_readme(monkeypatch, capsys):
    Path("README.md").write_text("Before\n<!-- ranking -->\nOld\n<!-- /ranking -->\nAfter\n")
    places = "--entries=entries", "--figure=ranking.png", "--readme=README.md"
    monkeypatch.setattr(sys, "argv", ["publish", "self-consumption", *places])
    runpy.run_path(str(ROOT / "scripts/publish_builtin_entries.py"), run_name="__main__")
    (folder,) = Path("entries").iterdir()
    before, _, _, _, row, _, after = Path("README.md").read_text().splitlines()
    assert (before, after) == ("Before", "After")
    assert row.startswith("| 1 | `self-consumption` | **0.728** |")
    assert row.endswith(_row_ending(read_entry(folder)))
    assert Path("ranking.png").read_bytes().startswith(b"\x89PNG")
    assert "publish sdp too: it has no entry" in capsys.readouterr().err
