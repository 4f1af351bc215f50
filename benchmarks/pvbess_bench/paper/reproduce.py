"""Run all the paper's experiments, and write their tables and figures."""

from pathlib import Path

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table

from pvbess_bench.harness.bench import Report
from pvbess_bench.output.text import write_csv
from pvbess_bench.paper import figures, tables
from pvbess_bench.paper.trials import IN_SAMPLE, Results, dense_seconds, run_trial, warm_up
from pvbess_gym.common.files import check_writable
from pvbess_gym.tasks.load import load_task

FIGURES = ("fig2", "fig3", "fig4", "fig5")
FILES = (
    *(f"{name}.csv" for name in ("table3", "table4", *FIGURES)),
    *(f"{name}.{suffix}" for name in FIGURES for suffix in figures.FORMATS),
)


def _measure(report: Report) -> dict[str, pd.DataFrame]:
    task = load_task("hotel-v0")
    trials = dict.fromkeys((*tables.TABLE3, *tables.TABLE4, *tables.FIG4, *tables.FIG5))
    total, results, dense = len(trials) + len(tables.TABLE4), {}, {}
    report(0, total, "compiling")
    warm_up(task)
    for trial in trials:
        results[trial] = run_trial(task, trial)
        report(len(results), total, str(trial))
    for trial in tables.TABLE4:
        dense[trial] = dense_seconds(task, trial)
        report(len(results) + len(dense), total, f"{trial}, dense")
    return {"table4": tables.table4(results, dense), **_bills_and_hours(results)}


def _bills_and_hours(results: Results) -> dict[str, pd.DataFrame]:
    return {
        "table3": tables.table3(results),
        "fig2": tables.snapshots(results, tables.DAY, days=1),
        "fig3": tables.snapshots(results, tables.WEEKS, days=7),
        "fig4": tables.fig4(results),
        "fig5": tables.fig5(results),
    }


def reproduce(out: Path, report: Report) -> pd.DataFrame:
    """Write `FILES` into the folder `out`, and return Table 3."""
    for name in FILES:
        check_writable(out / name)
    numbers = _measure(report)
    for name, table in numbers.items():
        write_csv(out / f"{name}.csv", table)
    gaps = numbers["table3"].set_index("agent")["over_oracle_percent"]
    figures.save(figures.fig2(numbers["fig2"]), out / "fig2")
    figures.save(figures.fig3(numbers["fig3"]), out / "fig3")
    figures.save(figures.fig4(numbers["fig4"], gaps["self-consumption"]), out / "fig4")
    figures.save(figures.fig5(numbers["fig5"]), out / "fig5")
    return numbers["table3"]


def print_table3(table3: pd.DataFrame) -> None:
    columns = {
        "bill": ("bill", "{:,.0f}"),
        "saving_percent": ("saved", "{:.2f}%"),
        "break_even_months": ("months", "{}"),
        "paper_bill": ("paper's\nbill", "{:,}"),
        "paper_saving_percent": ("paper's\nsaved", "{:.2f}%"),
        "paper_break_even_months": ("paper's\nmonths", "{}"),
    }
    table = Table("agent", box=box.SIMPLE_HEAD, pad_edge=False)
    table.title, table.title_justify = "Table 3: the hotel's year, and months to break even", "left"
    for heading, _ in columns.values():
        table.add_column(heading, justify="right", no_wrap=True)
    for row in table3.to_dict("records"):
        cells = ("" if pd.isna(row[c]) else form.format(row[c]) for c, (_, form) in columns.items())
        table.add_row(row["agent"] + " *" * (row["fitted_on"] == IN_SAMPLE), *cells)
    console = Console(highlight=False)
    console.print(table)
    console.out("* in-sample: its model was fitted on the whole month in advance.")
    console.out("The hotel is a stand-in for the paper's, so the bills are not expected to match.")
