"""The sweep file. In its tables a list is an axis of the study, and any other value is fixed."""

import itertools
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pvbess_agents.inference.shipped import ALGORITHMS
from pvbess_agents.training.recipes import RECIPES
from pvbess_bench.harness.lifetime import check_terms
from pvbess_gym.common.errors import InputError, unknown
from pvbess_gym.common.toml import Table
from pvbess_gym.tasks.changed import dotted
from pvbess_gym.tasks.registry import full_name, without_suites

Axes = dict[str, list[Any]]
Settings = dict[str, Any]


def _listed(value: object) -> list[Any]:
    return value if isinstance(value, list) else [value]


Names = Annotated[list[str], BeforeValidator(_listed)]
Tasks = Annotated[Names, AfterValidator(without_suites)]
Rates = Annotated[list[float], BeforeValidator(_listed)]
Seeds = Annotated[list[Annotated[int, Field(ge=0, lt=2**32)]], BeforeValidator(_listed)]


class LifetimeTable(Table):
    years: int
    discount_rate: Rates
    price_growth: Rates = Field(default=[0.0])

    @model_validator(mode="after")
    def _check(self) -> Self:
        for terms in points(self.axes):
            check_terms(self.years, **terms)
        return self

    @property
    def axes(self) -> Axes:
        return axes({"discount_rate": self.discount_rate, "price_growth": self.price_growth})


class PlotTable(Table):
    """Columns of the results. Left out, they follow from what the sweep varies."""

    value: str | None = None
    x: str | None = None
    y: str | None = None


class SkipTable(Table):
    """Leaves out the cases that match all of its keys. `agents` covers those in `train` too."""

    tasks: Tasks | None = None
    agents: Names | None = None
    seeds: Seeds | None = None

    def covers(self, task: str, agent: str, seed: int | None) -> bool:
        return (
            (self.tasks is None or _spelled(task) in map(_spelled, self.tasks))
            and (self.agents is None or agent in self.agents)
            and (self.seeds is None or seed in self.seeds)
        )


def _spelled(task: str) -> str:
    """One spelling for `homes` and `homes-v0`."""
    return full_name(task) or task


class SweepFile(Table):
    format: Literal[1] = 1
    tasks: Tasks
    agents: Names = Field(default=[])
    train: Names = Field(default=[])
    seeds: Seeds | None = None
    span: Literal["test", "validation", "all"] | None = None
    timeout_minutes: Annotated[float, Field(gt=0, le=1e6)] | None = None
    site: dict[str, Any] = Field(default={})
    recipe: dict[str, Any] = Field(default={})
    skip: Annotated[list[SkipTable], BeforeValidator(_listed)] = Field(default=[])
    lifetime: LifetimeTable | None = None
    plot: PlotTable = Field(default_factory=PlotTable)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(set(map(_spelled, self.tasks))) < len(self.tasks):
            raise ValueError("tasks names one task twice")
        lists = {"tasks": self.tasks, "seeds": self.seeds}
        lists |= {"agents": self.agents or None, "train": self.train or None}
        axes({key: values for key, values in lists.items() if values is not None})
        if not self.agents and not self.train:
            raise ValueError('it names nothing to run. Add agents = ["sdp"] or train = ["ppo"]')
        for algorithm in self.train:
            if algorithm not in RECIPES:
                raise unknown("algorithm", algorithm, RECIPES)
        if self.recipe and not self.train:
            raise ValueError('[recipe] has no effect without an algorithm, as in train = ["ppo"]')
        for algorithm in sorted(self.recipe.keys() & RECIPES.keys()):
            if algorithm not in self.train or not isinstance(self.recipe[algorithm], dict):
                raise ValueError(f"recipe.{algorithm} must be a table for an algorithm in train")
        if self.seeds and not self.train and not set(self.agents) & set(ALGORITHMS):
            raise ValueError("seeds has no effect: only trained agents have seeds")
        if self.lifetime and self.span not in (None, "all"):
            raise ValueError("lifetime results run on all the data, so leave span out")
        for table in self.skip:
            self._check_skip(table)
        return self

    def _check_skip(self, table: SkipTable) -> None:
        """A misspelt name would skip nothing, and start the runs that it was meant to spare."""
        given = table.model_dump(exclude_none=True)
        if not given or not all(given.values()):
            raise ValueError("[[skip]] needs tasks, agents or seeds, and no empty list")
        tasks, agents = list(map(_spelled, self.tasks)), [*self.agents, *self.train]
        for task in table.tasks or ():
            if _spelled(task) not in tasks:
                raise unknown("task to skip", task, tasks)
        for agent in table.agents or ():
            if agent not in agents:
                raise unknown("agent to skip", agent, agents)

    def skips(self, task: str, agent: str, seed: int | None) -> bool:
        return any(table.covers(task, agent, seed) for table in self.skip)

    def recipe_axes(self, algorithm: str) -> Axes:
        """Those of `[recipe]`, and over them those of `[recipe.<algorithm>]`."""
        shared = {key: value for key, value in self.recipe.items() if key not in RECIPES}
        return axes(shared | self.recipe.get(algorithm, {}))


def axes(table: Mapping[str, Any]) -> Axes:
    """The values of each dotted key."""
    found: Axes = {}
    for key, value in dotted(table):
        if key in found:
            raise InputError(f"{key} is set twice.")
        found[key] = values = _listed(value)
        if not values:
            raise InputError(f"{key} is an empty list, which leaves nothing to run.")
        if len(set(map(repr, values))) < len(values):
            raise InputError(
                f"{key} lists a value twice. A list is swept over, so a single value that is "
                "itself a list needs double brackets, as in [[64, 64]]."
            )
    return found


def points(axes: Axes) -> list[Settings]:
    """Every combination of the axes' values. No axes give one point that sets nothing."""
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
