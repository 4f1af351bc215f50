"""`pvbess paper`: the paper's tables and figures, computed again."""

from pathlib import Path
from typing import Annotated

import typer


def paper(
    out: Annotated[
        Path,
        typer.Option(metavar="DIR", help="Gets the tables as CSV, the figures as PNG and SVG."),
    ],
) -> None:
    """Reproduce the paper's Tables 3 and 4 and Figs. 2 to 5, in about two minutes."""
    from pvbess_bench.cli.tables import progress_bar
    from pvbess_bench.output.text import printable
    from pvbess_bench.paper.reproduce import FILES, print_table3, reproduce

    with progress_bar() as report:
        table3 = reproduce(out, report)
    print_table3(table3)
    typer.echo(f"Wrote {len(FILES)} files to {printable(out)}", err=True)


def register(app: typer.Typer) -> None:
    app.command()(paper)
