"""Tables of text for a terminal, for Markdown and for LaTeX. Users' text stays text in each."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from pvbess_bench.output.text import printable

FORMS = ("table", "markdown", "latex")

_WIDE = 1000  # columns that no table needs
_TEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    # After a row's `\\`, LaTeX would take a bare `[` or `*` for that command's option.
    **{character: f"{{{character}}}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


class Line(NamedTuple):
    """A name and its figures. Only a terminal shows the style."""

    cells: Sequence[str]
    style: str | None = None


class Sheet(NamedTuple):
    """A table, and the sentences that go under it."""

    title: str
    headings: Sequence[str]
    lines: Sequence[Line]
    notes: Sequence[str] = ()
    spare: str | None = None  # the heading of a column that a narrow terminal can do without


def print_sheets(sheets: Sequence[Sheet], legend: Sequence[str], form: str) -> None:
    if form == "markdown":
        print("\n\n".join([*map(_markdown, sheets), *map(_markdown_text, legend)]))
    elif form == "latex":
        comments = (f"% {printable(line)}" for line in ("The tables need booktabs.", *legend))
        print("\n\n".join(["\n".join(comments), *map(_latex, sheets)]))
    else:
        console = Console(highlight=False)
        for sheet in sheets:
            _print_table(console, sheet)
        for line in legend:
            console.out(printable(line))


def _table(sheet: Sheet, padding: int, without: str | None = None) -> Table:
    title = Text(printable(sheet.title), style="bold")
    table = Table(
        title=title, title_justify="left", box=box.SIMPLE_HEAD, padding=(0, padding), pad_edge=False
    )
    columns = [n for n, heading in enumerate(sheet.headings) if heading != without]
    for n in columns:
        table.add_column(sheet.headings[n], justify="right" if n else "left", no_wrap=True)
    for cells, style in sheet.lines:
        table.add_row(*(Text(printable(cells[n])) for n in columns), style=style)
    return table


def _print_table(console: Console, sheet: Sheet) -> None:
    """A narrow terminal gets a tighter table, but a figure is never cut short."""
    width, console.width = console.width, _WIDE
    tables = _table(sheet, 1), _table(sheet, 0), _table(sheet, 0, without=sheet.spare)
    fitting = (table for table in tables if console.measure(table).maximum <= width)
    console.print(next(fitting, tables[1]) if console.is_terminal else tables[0])
    console.width = width
    for note in sheet.notes:
        console.out(printable(note))


def _markdown_text(text: str) -> str:
    """A bracket can start a link only if `(` or `[` follows its end."""
    return re.sub(r"[\\`*_|<>&#!~$]|(?<=\])[(\[:]", r"\\\g<0>", printable(text))


def _markdown(sheet: Sheet) -> str:
    rows = [list(map(_markdown_text, cells)) for cells in _rows(sheet)]
    rows.insert(1, ["---", *["--:"] * (len(sheet.headings) - 1)])
    table = "\n".join(f"| {' | '.join(cells)} |" for cells in rows)
    notes = map(_markdown_text, sheet.notes)
    return "\n\n".join([f"### {_markdown_text(sheet.title)}", table, *notes])


def _latex_text(text: str) -> str:
    return printable(text).translate(str.maketrans(_TEX))


def _latex(sheet: Sheet) -> str:
    def row(cells: Sequence[str]) -> str:
        name, *figures = map(_latex_text, cells)
        signed = (re.sub(r"-(?=\d)", "$-$", figure) for figure in figures)
        return rf"    {' & '.join([name, *signed])} \\"

    head, *body = map(row, _rows(sheet))
    caption = " ".join(map(_latex_text, [f"{sheet.title}.", *sheet.notes]))
    return "\n".join(
        [
            *(r"\begin{table}", r"  \centering", rf"  \caption{{{caption}}}"),
            rf"  \begin{{tabular}}{{l{'r' * (len(sheet.headings) - 1)}}}",
            *(r"    \toprule", head, r"    \midrule", *body, r"    \bottomrule"),
            *(r"  \end{tabular}", r"\end{table}"),
        ]
    )


def _rows(sheet: Sheet) -> list[Sequence[str]]:
    return [sheet.headings, *(line.cells for line in sheet.lines)]
