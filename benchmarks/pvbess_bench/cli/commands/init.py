"""`pvbess init`: write a site file to start from."""

from pathlib import Path
from typing import Annotated

import typer


def init(
    path: Annotated[Path, typer.Argument(metavar="[SITE.toml]")] = Path("site.toml"),
    force: Annotated[bool, typer.Option("--force", help="Replace a file that exists.")] = False,
) -> None:
    """Write a commented site file to start from."""
    import os
    from importlib.resources import files

    from pvbess_bench.output.text import printable
    from pvbess_gym.common.errors import InputError
    from pvbess_gym.common.files import write_atomically

    if os.path.isdir(path):  # noqa: PTH112 (Path's raises on a name that is too long)
        path /= "site.toml"
    if path.suffix.lower() != ".toml":
        raise InputError(f"{path}: the name of a site file must end in .toml.")
    if os.path.lexists(path) and not force:
        raise InputError(f"{path} exists. Name another file, or add --force to replace it.")
    write_atomically(path, (files("pvbess_gym.readers.sites") / "template.toml").read_bytes())
    print(
        printable(f"Wrote {path}. Name your files and prices in it, then run: pvbess bench {path}")
    )


def register(app: typer.Typer) -> None:
    app.command()(init)
