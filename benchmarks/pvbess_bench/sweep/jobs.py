"""The kinds of job. Each holds all of its inputs, so a worker needs none of the sweep's files."""

import tempfile
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict

import pvbess_agents
from pvbess_agents.training.run_folder import RunFolder
from pvbess_bench.harness import scoring
from pvbess_bench.harness.contestants import resolve
from pvbess_bench.harness.lifetime import Year, simulate_years
from pvbess_bench.harness.results import Yardstick
from pvbess_bench.sweep.keys import key_of
from pvbess_bench.sweep.players import Player
from pvbess_bench.sweep.variants import Variant

# Goes up with any change to the physics, the bill or the harness that moves a stored figure.
RULES_VERSION = 1
WEIGHTS, CURVE = "safetensors", "csv"  # the suffixes of a training job's files

Files = dict[str, bytes]


class Figures(BaseModel):
    """What a job measured. `costs` is the bill plus wear of each episode."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    costs: tuple[float, ...] = ()
    wear: float = 0.0
    yardsticks: tuple[Yardstick, ...] = ()
    years: tuple[Year, ...] = ()
    seen_data: bool = False
    seconds: float = 0.0
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Job(ABC):
    variant: Variant

    @cached_property
    def key(self) -> str:
        return key_of(self.inputs())

    def inputs(self) -> dict[str, object]:
        """All that the result depends on, as JSON."""
        sites_sha256 = self.variant.sha256(*self._splits())
        return {"rules": RULES_VERSION, "sites_sha256": sites_sha256, **self._own_inputs()}

    @abstractmethod
    def _splits(self) -> tuple[str, ...]:
        """Those that it reads."""

    @abstractmethod
    def _own_inputs(self) -> dict[str, object]: ...

    @abstractmethod
    def perform(self) -> tuple[Figures, Files]: ...


@dataclass(frozen=True, eq=False)
class Scoring(Job):
    """An agent's costs. The oracle's job also measures what all scores on its variant need."""

    player: Player
    span: str

    def _splits(self) -> tuple[str, ...]:
        return (self.span,)

    def _own_inputs(self) -> dict[str, object]:
        return {"job": "score", "agent": self.player.identity, "span": self.span}

    def perform(self) -> tuple[Figures, Files]:
        task = self.variant.task.of(self.span)
        contestant = resolve(self.player.ready(), task)
        (run,) = scoring.play(contestant, task, self.span).runs
        is_oracle = not contestant.controllers
        figures = Figures(
            costs=tuple(episode["cost"].sum() for episode in run),
            wear=sum(episode["wear"].sum() for episode in run),
            yardsticks=scoring.reference(task, self.span).yardsticks if is_oracle else (),
            seen_data=contestant.has_seen(self.span),
        )
        return figures, {}


@dataclass(frozen=True, eq=False)
class Aging(Job):
    """An agent's bills over the years. Prices and rates are applied later, and rerun nothing."""

    player: Player
    years: int

    def _splits(self) -> tuple[str, ...]:
        return ("all",)

    def _own_inputs(self) -> dict[str, object]:
        return {"job": "lifetime", "agent": self.player.identity, "years": self.years}

    def perform(self) -> tuple[Figures, Files]:
        task = self.variant.task
        contestant = resolve(self.player.ready(), task)
        years = tuple(simulate_years(contestant, task, self.years))
        return Figures(years=years, seen_data=contestant.has_seen("all")), {}


@dataclass(frozen=True, eq=False)
class Training(Job):
    """`recipe` is complete, so a changed default makes another job."""

    SPLITS = "train", "validation"

    algorithm: str
    recipe: dict[str, Any]
    seed: int

    def _splits(self) -> tuple[str, ...]:
        return self.SPLITS

    def _own_inputs(self) -> dict[str, object]:
        return {
            "job": "train",
            "task": self.variant.name,  # the weights record it
            "algorithm": self.algorithm,
            "recipe": self.recipe,
            "seed": self.seed,
        }

    def perform(self) -> tuple[Figures, Files]:
        with tempfile.TemporaryDirectory() as scratch:
            run, task = RunFolder(Path(scratch)), self.variant.task
            pvbess_agents.train(
                self.algorithm, task, out=run.path, seed=self.seed, settings=self.recipe
            )
            return Figures(), {
                WEIGHTS: run.policy.read_bytes(),
                CURVE: run.curve_table.read_bytes(),
            }
