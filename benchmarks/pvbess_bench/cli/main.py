"""The entry point: gathers the commands, and turns bad input into one message and status 2."""

import importlib
import pkgutil
import sys
import warnings
from typing import Annotated

import typer

from pvbess_bench.cli import commands
from pvbess_bench.output.text import escape_what_streams_lack, printable

app = typer.Typer(
    help="Benchmark battery control in a building with PV. Start with `pvbess bench hotel`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for module in pkgutil.iter_modules(commands.__path__):
    importlib.import_module(f"{commands.__name__}.{module.name}").register(app)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("pvbess-gym"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_print_version)
    ] = False,
) -> None:
    pass


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"Warning: {printable(message, newlines=True)}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and exit with its status."""
    escape_what_streams_lack()
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="pvbess")
        except Exception as error:
            from pvbess_gym.common.errors import AgentError, InputError

            if not isinstance(error, InputError | AgentError):
                raise
            print(f"Error: {printable(error, newlines=True)}", file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 1)
