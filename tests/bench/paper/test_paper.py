from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from pvbess_bench.harness.scoring import evaluate
from pvbess_bench.paper import published, tables
from pvbess_bench.paper.reproduce import FILES
from pvbess_bench.paper.trials import IN_SAMPLE, Trial, run_trial
from pvbess_gym import load_task


def test_the_papers_own_bills_give_its_break_even_months():
    site = load_task("hotel").sites[0]
    assert site.pv_price + site.battery_price == 1_299_000
    savings = [published.BILL_WITHOUT_EQUIPMENT - bill for bill in published.BILLS.values()]
    assert [tables.break_even_months(1_299_000, each) for each in savings] == [80, 76, 84, 82]
    assert tables.break_even_months(1_299_000, 0.0) is None


def test_the_in_sample_agent_plans_from_the_first_day_and_holds_its_power():
    result = run_trial(load_task("hotel"), Trial(fit=IN_SAMPLE, interval_hours=3))
    taken = result.trace["battery_kwh"].to_numpy().reshape(-1, 3)
    assert result.seen_data
    assert taken[:8].any()
    # Only a limit cuts a held power short, as after a month's loss of capacity.
    assert np.ptp(taken[: 31 * 8], axis=1).max() < 1e-6


def test_the_command_writes_every_table_and_figure(pvbess, tmp_path, monkeypatch):
    """With fewer settings than the real run, which takes minutes."""
    monkeypatch.setattr(tables, "TABLE4", (Trial(interval_hours=3),))
    monkeypatch.setattr(tables, "FIG4", tuple(t for t in tables.FIG4 if t.levels == (10, 6, 6)))
    monkeypatch.setattr(tables, "FIG5", tuple(t for t in tables.FIG5 if t.interval_hours != 2))
    finished = pvbess("paper", "--out", tmp_path)
    assert finished.status == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(FILES)
    read = {path.stem: pd.read_csv(path) for path in tmp_path.glob("*.csv")}

    rows = read["table3"].query("fitted_on != 'in-sample'").set_index("agent")
    bill = evaluate("periodic-mdp", "hotel", "all").bill
    assert rows.loc["periodic-mdp", "bill"] == pytest.approx(bill, abs=0.01)
    assert f"{bill:,.0f}" in finished.out
    assert rows["bill"].idxmin() == "oracle"
    assert rows["paper_saving_percent"].dropna().tolist() == [43.86, 41.68, 39.80, 40.64]
    assert rows.loc["pv-only", "break_even_months"] == np.ceil(
        12
        * 120
        * 6400
        / (rows.loc["idle", "bill_without_pv_or_battery"] - rows.loc["idle", "bill"])
    )
    assert (read["table4"].filter(like="seconds") > 0).all(axis=None)
    assert (len(read["fig2"]), len(read["fig3"])) == (2 * 24, 2 * 2 * 168)
    hourly = read["fig5"].iloc[0]
    assert hourly["summer_bill"] + hourly["winter_bill"] == pytest.approx(bill, abs=0.02)
    assert (
        read["fig4"]["bill"].tolist()
        == read["fig5"].dropna().query("interval_hours == 1")["bill"].tolist()
    )
    page = (Path(__file__).parents[3] / "docs" / "paper.md").read_text(encoding="utf-8")
    for row in read["table3"].itertuples():
        shares = f"{row.saving_percent:.2f}% | {row.over_oracle_percent:.2f}% | {row.score:.3f}"
        assert f"| {row.bill:,.0f} | {shares} | {row.break_even_months} |" in page
    for number in "2345":
        assert imread(tmp_path / f"fig{number}.png").std() > 0.05
        assert ElementTree.parse(tmp_path / f"fig{number}.svg").getroot().tag.endswith("svg")


def test_a_folder_that_cannot_be_written_is_refused_before_any_work(pvbess, tmp_path):
    (tmp_path / "taken").write_text("mine")
    finished = pvbess("paper", "--out", tmp_path / "taken")
    assert finished.status == 2
    assert "is not a folder" in finished.err
    assert "[1/" not in finished.err
    assert (tmp_path / "taken").read_text() == "mine"
