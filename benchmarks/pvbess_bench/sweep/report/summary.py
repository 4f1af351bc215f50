"""What a sweep writes when it ends, in its folder and in the terminal."""

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from pvbess_bench.output.text import printable, write_csv
from pvbess_bench.sweep.report.plot import write_plot
from pvbess_bench.sweep.report.table import NOT_RUN, axis_columns, make_tables
from pvbess_bench.sweep.run import Sweep

MAX_ROWS, MAX_ERRORS = 40, 10
_SCORES = {"score": "z.3f", "bill": "z,.2f", "saving": "z,.2f"}
_RETURNS = {"battery_npv": "z,.0f", "battery_payback_years": ".1f", "pv_npv": "z,.0f"}


def write_results(sweep: Sweep) -> pd.DataFrame:
    results, years = make_tables(sweep)
    write_csv(sweep.store.table, results)
    if years is None:
        sweep.store.years.unlink(missing_ok=True)  # it would be that of an earlier sweep file
    else:
        write_csv(sweep.store.years, years)
    write_plot(sweep.store.plot, sweep.study, results)
    return results


def print_summary(sweep: Sweep, results: pd.DataFrame) -> None:
    if len(results) <= MAX_ROWS:
        console = Console(highlight=False)
        if not console.is_terminal:
            console.width = 200
        console.print(_table(sweep, results))
    console = Console(stderr=True, highlight=False)
    for key, error in list(sweep.errors.items())[:MAX_ERRORS]:
        console.out(printable(f"{error} See {sweep.store.file(key, 'log')}"), style="red")
    earlier, failed = len(sweep.figures) - sweep.ran, len(sweep.errors)
    console.out(f"Jobs: {sweep.ran} done now, {earlier} done earlier, {failed} failed.")
    written = (sweep.store.table, sweep.store.years, sweep.store.plot)
    console.out(printable(f"Wrote {', '.join(str(path) for path in written if path.exists())}"))


def _table(sweep: Sweep, results: pd.DataFrame) -> Table:
    varied = [n for n in ("task", "seed", *axis_columns(sweep.study)) if results[n].nunique() > 1]
    formats = _RETURNS if sweep.study.file.lifetime else _SCORES
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for name in ("agent", *varied):
        table.add_column(Text(printable(name.partition(".")[2] or name)), overflow="fold")
    for name in formats:
        table.add_column(name.replace("_", " "), justify="right", overflow="fold")
    for row in results.to_dict("records"):
        names = ["" if pd.isna(row[name]) else printable(row[name]) for name in ("agent", *varied)]
        figures = ["-" if pd.isna(row[n]) else format(row[n], formats[n]) for n in formats]
        if pd.notna(row["error"]):
            figures[0] = "not run" if row["error"] == NOT_RUN else "failed"
        table.add_row(*map(Text, names), *figures, style="red" if figures[0] == "failed" else None)
    return table
