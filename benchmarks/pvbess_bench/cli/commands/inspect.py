"""`pvbess inspect`: show how a meter, PV or price file is read."""

import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE")],
    column: Annotated[
        list[str] | None, _option("C", "The column, or a part of its name. Several are added up.")
    ] = None,
    unit: Annotated[
        str | None, _option("U", "W, kW, Wh, kWh, MWh, 'per kWh' or 'per MWh'.")
    ] = None,
    timezone: Annotated[
        str | None, _option("Z", "The site's clock, such as Europe/Berlin.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
    list_all: Annotated[
        bool, typer.Option("--list", help="List each column and kind of row, with its total.")
    ] = False,
    export_column: Annotated[list[str] | None, _option("C", "A net meter's exports.")] = None,
    time_column: Annotated[str | None, _option("C", "The column that tells the time.")] = None,
    file_timezone: Annotated[
        str | None, _option("Z", "The file's clock, where it isn't the site's.")
    ] = None,
    date_order: Annotated[str | None, _option("DMY|MDY|YMD", "How to read 01/02/03.")] = None,
    stamps: Annotated[str | None, _option("start|end", "What a time marks of its step.")] = None,
    decimal: Annotated[str | None, _option(".|,", "The decimal mark.")] = None,
    cumulative: Annotated[
        bool | None, typer.Option(help="Whether values are a meter's running total.")
    ] = None,
    typical_year: Annotated[
        bool, typer.Option("--typical-year", help="Ignore the years in the dates.")
    ] = False,
    long_gaps: Annotated[
        str | None, _option("error|zero|typical", "What to do with gaps of over two hours.")
    ] = None,
    duplicates: Annotated[
        str | None, _option("error|first|last|sum", "What to do with two values for one time.")
    ] = None,
    sheet: Annotated[str | None, _option("NAME", "The sheet of a workbook.")] = None,
    encoding: Annotated[str | None, _option("NAME", "The text encoding, such as cp1250.")] = None,
) -> None:
    """Show how a meter, PV or price file is read. Each option is also a key of a site file."""
    given = dict(locals(), timezone=file_timezone)

    from pvbess_bench.output.text import printable
    from pvbess_gym.common.errors import InputError
    from pvbess_gym.common.toml import validate
    from pvbess_gym.readers.sites.summary import list_channels, summarize
    from pvbess_gym.readers.vocabulary.options import SeriesOptions

    if file.suffix.lower() == ".toml":
        raise InputError(f"{file}: inspect reads data files. Check a site with `pvbess bench`.")
    keys = {k: v for k, v in given.items() if k in SeriesOptions.model_fields and v is not None}
    options = validate(SeriesOptions, keys, file)
    if list_all:
        channels = list_channels(file, options)
        if as_json:
            print(json.dumps([_fields(channel) for channel in channels], indent=2, allow_nan=False))
        else:
            print(*map(printable, channels), sep="\n")
        return
    summary = summarize(file, options, timezone)
    figures = _fields(summary)
    for warning in summary.warnings:
        print(f"Warning: {printable(warning)}", file=sys.stderr)
    if as_json:
        print(json.dumps(figures, indent=2, allow_nan=False))
        return
    for label, text in _lines(figures):
        print(f"{label:<9}{printable(text)}")
    if summary.choices:
        print("\nThe file has:", *map(printable, summary.choices), sep="\n  ")


def _fields(value: Any) -> dict[str, Any]:
    """Without those that don't apply."""
    return asdict(value, dict_factory=lambda pairs: {k: v for k, v in pairs if v is not None})


def _lines(figures: dict[str, Any]) -> list[tuple[str, str]]:
    start, end = (figures[name][:16].replace("T", " ") for name in ("start", "end"))
    end = end.replace("01-01 00:00", "12-31 24:00") if figures["typical_year"] else end
    span = (
        f"{start[5:]} to {end[5:]} of any year" if figures["typical_year"] else f"{start} to {end}"
    )
    formats = {
        "Steps": "{steps:,} of {step_minutes} minutes",
        "Total": "{total_kwh:,.3f} kWh",
        "Imports": "{import_kwh:,.3f} kWh",
        "Exports": "{export_kwh:,.3f} kWh",
        "Peak": "{peak_kw:,.3f} kW",
        "Mean": "{mean_price:.6f} per kWh, with {negative_steps:,} negative steps",
    }
    lines = [
        ("Column", ", ".join(figures["columns"])),
        ("Unit", figures["unit"]),
        ("Span", f"{span} ({figures['clock']})"),
    ]
    for label, text in formats.items():
        if text[1:].partition(":")[0] in figures:
            lines.append((label, text.format(**figures)))
    if figures["negative_steps"] and not figures.keys() & {"export_kwh", "mean_price"}:
        lines.append(("Negative", f"{figures['negative_steps']:,} step(s)"))
    if figures.get("filled_kwh"):
        lines.append(("Filled", f"{figures['filled_kwh']:,.3f} kWh more, in gaps"))
    return lines


def register(app: typer.Typer) -> None:
    app.command()(inspect)
