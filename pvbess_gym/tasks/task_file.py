"""Task files: a user's own sites, each given to training, validation or test."""

import glob
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import locate, quoted, reading
from pvbess_gym.common.toml import Table, read_toml, validate
from pvbess_gym.model.clock import day_number
from pvbess_gym.model.site import Site, cut
from pvbess_gym.model.splits import ROLES, Period, Role
from pvbess_gym.readers.sites.site_file import load_site
from pvbess_gym.readers.vocabulary.options import Day, as_list
from pvbess_gym.tasks.like import known_task, made_like
from pvbess_gym.tasks.task import Task


class _SplitTable(Table):
    sites: Annotated[list[str], BeforeValidator(as_list), Field(min_length=1)]
    start: Day | None = None
    end: Day | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.start and self.end and self.end < self.start:
            raise ValueError(f"end ({self.end}) is before start ({self.start})")
        return self


class _TaskTable(Table):
    format: Literal[1] = 1
    name: str | None = None
    like: str | None = None
    train: _SplitTable | None = None
    validation: _SplitTable | None = None
    test: _SplitTable | None = None


class _Member(NamedTuple):
    """A site file, and the steps of it that belong to one split."""

    split: str
    label: str  # its path from the task file
    site: Site
    steps: Period

    def __str__(self) -> str:
        return f"{quoted(self.label)} in [{self.split}]"


def is_task_file(path: Path) -> bool:
    """By the tables that it has, so that a slip gets the message of the file that was meant."""
    tables = {key for key, value in read_toml(path).items() if isinstance(value, dict)}
    return bool(tables) and not tables & {"load", "battery"}


def read_task_file(path: Path, overrides: Mapping[str, Any]) -> Task:
    """Read a task file and its sites. `overrides` go to each site file."""
    with reading(path):
        table = validate(_TaskTable, read_toml(path), path)
        if not (table.train or table.validation or table.test):
            raise InputError(
                "a task file needs [train], [validation] or [test], and a site file needs [load]."
            )
        if table.like is not None:
            known_task(table.like)
        members = list(_members(table, path, overrides))
        _check_apart(members)
        _check_alike(members)
        like = table.like or _shared_like(members)
        sites = tuple(_in_its_role(member, members, like) for member in members)
        return Task(table.name or path.stem, sites)


def _members(table: _TaskTable, path: Path, overrides: Mapping[str, Any]) -> Iterator[_Member]:
    """Every pattern is checked before the first site is read, and each file is read once."""
    parts = {split: part for split in ROLES if (part := getattr(table, split))}
    files = {split: _files(split, part.sites, path) for split, part in parts.items()}
    sites: dict[Path, Site] = {}
    for split, part in parts.items():
        for file, label in files[split].items():
            if file not in sites:
                sites[file] = load_site(locate(path.parent, label), overrides)
            yield _Member(split, label, sites[file], _steps(split, label, sites[file], part))


def _files(split: str, patterns: list[str], task_file: Path) -> dict[Path, str]:
    """Each file that the patterns match, once, and its path as written."""
    folder, found = task_file.parent, dict[Path, str]()
    for pattern in patterns:
        # A name with brackets is first taken as it stands.
        plain = str(locate(Path(), pattern))
        names = [plain] if (folder / plain).is_file() else _matches(plain, folder)
        files = {(folder / name).resolve(): Path(name).as_posix() for name in names}
        files.pop(task_file.resolve(), None)
        if not files:
            raise InputError(
                f"[{split}] sites: {quoted(pattern)} matches no site file. Paths start at the "
                f"task file's folder, {folder.absolute()}."
            )
        found = found | {file: name for file, name in files.items() if file not in found}
    return found


def _matches(pattern: str, folder: Path) -> list[str]:
    names = glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207 (it may be absolute)
    return sorted(n for n in names if n.lower().endswith(".toml") and (folder / n).is_file())


def _steps(split: str, label: str, site: Site, part: _SplitTable) -> Period:
    days = day_number(site.clock)
    start = np.searchsorted(days, _number(part.start)) if part.start else 0
    stop = np.searchsorted(days, _number(part.end), side="right") if part.end else site.steps
    if start >= stop:
        key = "start" if start == site.steps else "end"
        raise InputError(
            f"[{split}] {key} is {getattr(part, key)}, but the data of {quoted(label)} runs from "
            f"{_day(site, 0)} to {_day(site, -1)}."
        )
    return Period(int(start), int(stop))


def _number(day: date) -> int:
    return (day - date(1970, 1, 1)).days


def _day(site: Site, step: int) -> str:
    return str(site.clock[step].astype("datetime64[D]"))


def _check_apart(members: list[_Member]) -> None:
    """No step may serve two splits, even where two site files name the same meter."""
    for first, second in combinations(members, 2):
        if first.split != second.split and (shared := _shared_steps(first, second)):
            same = "" if first.site is second.site else " They have the same load."
            raise InputError(
                f"{first} and {second} overlap from {_day(first.site, shared.start)} to "
                f"{_day(first.site, shared.stop - 1)}.{same} A step can serve one split only: "
                "give the earlier table an end, and the later one a start after it."
            )


def _shared_steps(first: _Member, second: _Member) -> Period | None:
    """The steps of `first` that are steps of `second` too."""
    ours, theirs = (member.site.clock[slice(*member.steps)] for member in (first, second))
    earliest, latest = max(ours[0], theirs[0]), min(ours[-1], theirs[-1])
    here, there = (
        member.steps.start + np.flatnonzero((earliest <= clock) & (clock <= latest))
        for member, clock in ((first, ours), (second, theirs))
    )
    if not here.size:
        return None
    load = first.site.load_kwh[here]
    is_copy = np.ptp(load) > 0 and np.array_equal(load, second.site.load_kwh[there])
    return Period(here[0], here[-1] + 1) if first.site is second.site or is_copy else None


def _check_alike(members: list[_Member]) -> None:
    first = members[0]
    for other in members[1:]:
        ours, theirs = first.site, other.site
        if ours.step_minutes != theirs.step_minutes:
            raise InputError(
                f"{first} has steps of {ours.step_minutes} minutes, but {other} has steps of "
                f"{theirs.step_minutes}. Give both site files the same step_minutes."
            )
        if sorted(_charges(ours)) != sorted(_charges(theirs)):
            raise InputError(
                f"{first} has the demand charges {_charges(ours)}, but {other} has "
                f"{_charges(theirs)}. The sites of one task need the same names."
            )
        if len(ours.tariff.tiers) != len(theirs.tariff.tiers):
            raise InputError(
                f"{first} has {len(ours.tariff.tiers) + 1} energy tier(s), but {other} has "
                f"{len(theirs.tariff.tiers) + 1}. The sites of one task need the same number."
            )


def _shared_like(members: list[_Member]) -> str | None:
    """The `like` of the site files, where the task file has none."""
    first = members[0]
    for other in members[1:]:
        if len({m.site.like and known_task(m.site.like) for m in (first, other)}) > 1:
            raise InputError(
                f"{first} and {other} differ in like. Set it in the task file, for all of them."
            )
    return first.site.like


def _charges(site: Site) -> list[str]:
    return [charge.name for charge in site.tariff.demand]


def _in_its_role(member: _Member, members: list[_Member], like: str | None) -> Site:
    """The site ends with its split. A training site has no history: that may be another split's."""
    start, stop = member.steps
    first = start if member.split == "train" else 0
    site = cut(member.site, Period(first, stop), Role(member.split, start - first))
    namesakes = [m for m in members if m.site.name == site.name and m.site is not member.site]
    order = _charges(members[0].site)
    demand = tuple(sorted(site.tariff.demand, key=lambda charge: order.index(charge.name)))
    site = replace(
        site,
        name=member.label if namesakes else site.name,
        tariff=replace(site.tariff, demand=demand),
        like=None,
    )
    return made_like(site, like) if like else site
