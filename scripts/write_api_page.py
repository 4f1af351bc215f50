"""Write docs/api.md from the signatures and docstrings of the public names.

Usage: python scripts/write_api_page.py
"""

import dataclasses
import importlib
import inspect
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pvbess_gym.common.files import write_atomically

PAGE = Path(__file__).resolve().parents[1] / "docs" / "api.md"
PACKAGES = ("pvbess_gym", "pvbess_baselines", "pvbess_agents", "pvbess_bench")
SECTION = re.compile(r"^(Args|Attributes|Returns|Raises|Warns):\n((?:    .*\n?)+)", re.MULTILINE)
ITEM = re.compile(r"^([\w*]+): ", re.MULTILINE)
WIDTH = 100

INTRODUCTION = """# API

<!-- Written by scripts/write_api_page.py. Edit the docstrings. -->

These are the public names, with the attributes that they list. Everything else is private.
[Environments](environments.md) has what `gym.make` takes.
"""


def as_markdown(docstring: str) -> str:
    """Google's sections become lists."""

    def section(match: re.Match[str]) -> str:
        body = re.sub(r"\n +", " ", inspect.cleandoc("\n" + match[2]))
        return f"*{match[1]}*\n\n" + ITEM.sub(r"- `\1`: ", body) + "\n"

    return SECTION.sub(section, docstring).rstrip()


def call(name: str, function: Any) -> str:
    """The signature without its types. A default that isn't plain is shown as `...`."""
    parts: list[str] = []
    signature = inspect.signature(function)
    for each in signature.parameters.values():
        if each.name == "self":
            continue
        if each.kind is each.KEYWORD_ONLY and not any(part.startswith("*") for part in parts):
            parts.append("*")
        plain = each.default is None or isinstance(each.default, str | int | float | tuple)
        default = "" if each.default is each.empty else f"={each.default!r}" if plain else "=..."
        parts.append(str(each.replace(annotation=each.empty, default=each.empty)) + default)
    line = f"{name}({', '.join(parts)})"
    return line if len(line) <= WIDTH else f"{name}(\n    " + ",\n    ".join(parts) + ",\n)"


def entry(name: str, value: Any) -> Iterator[str]:
    yield f"### {name}"
    if inspect.isfunction(value):
        yield f"```text\n{call(name, value)}\n```"
    yield as_markdown(inspect.getdoc(value) or "")
    if inspect.isclass(value) and not dataclasses.is_dataclass(value):
        for method, function in vars(value).items():
            if inspect.isfunction(function) and not method.startswith("_"):
                yield f"- `{call(method, function)}`: {inspect.getdoc(function)}"


def page() -> str:
    packages = list(map(importlib.import_module, PACKAGES))
    index = ["| Package | Names |", "|---|---|"]
    parts: list[str] = []
    headings: Counter[str] = Counter()

    def link(name: str) -> str:
        """Anchors are in lower case, and one that comes again gets a number."""
        earlier = headings[name.lower()]
        headings[name.lower()] += 1
        return f"[`{name}`](#{name.lower()}{f'-{earlier}' if earlier else ''})"

    for package in packages:
        links = ", ".join(map(link, package.__all__))
        index.append(f"| `{package.__name__}` | {links} |")
        parts += [f"## {package.__name__}", as_markdown(inspect.getdoc(package) or "")]
        for name in package.__all__:
            parts += entry(name, getattr(package, name))
    return "\n\n".join([INTRODUCTION.rstrip(), "\n".join(index), *parts]) + "\n"


if __name__ == "__main__":
    write_atomically(PAGE, page())
