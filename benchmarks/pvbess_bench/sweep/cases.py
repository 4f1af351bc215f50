"""From a sweep file to its cases. All input is read and checked here, before anything runs."""

import math
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pvbess_agents
from pvbess_agents.inference.shipped import ALGORITHMS, SEEDS, shipped_path
from pvbess_agents.training.recipes import make_recipe
from pvbess_baselines.registry import BASELINES
from pvbess_bench.harness import scoring
from pvbess_bench.harness.contestants import BUILT_IN, ORACLE, is_location
from pvbess_bench.harness.lifetime import check_one_year, warn_of_missing_prices
from pvbess_bench.sweep.jobs import Aging, Job, Scoring, Training, Variant
from pvbess_bench.sweep.players import BuiltIn, Player, Weights
from pvbess_bench.sweep.spec import Axes, Settings, SweepFile, axes, points
from pvbess_bench.sweep.user_code import read_user_code
from pvbess_bench.sweep.variants import builtin_name, make_variant
from pvbess_gym.common.errors import InputError, InputWarning, unknown
from pvbess_gym.common.source import reading, warn
from pvbess_gym.common.toml import read_toml, validate
from pvbess_gym.envs.observations.table import observation_names

MAX_CASES = 100_000


@dataclass(frozen=True, eq=False)
class Case:
    """One agent and seed on one variant of a task. `settings` are named as in the results."""

    variant: Variant
    span: str
    agent: str
    seed: int | None
    settings: Settings
    player: Player | Training
    years: int | None

    def job(self, player: Player) -> Job:
        """The job that measures `player`: this case's own, or the weights that it trained."""
        if self.years:
            return Aging(self.variant, player, self.years)
        return Scoring(self.variant, player, self.span)

    @property
    def reference(self) -> Job | None:
        """The job that its score is measured against."""
        return None if self.years else self.job(BuiltIn(ORACLE))


@dataclass(frozen=True)
class Study:
    name: str
    file: SweepFile
    cases: tuple[Case, ...]

    @cached_property
    def _varied(self) -> set[str]:
        seen = {(key, repr(value)) for case in self.cases for key, value in case.settings.items()}
        return {key for key, count in Counter(key for key, _ in seen).items() if count > 1}

    def label(self, case: Case, job: Job) -> str:
        """What tells one of a case's jobs from the sweep's others."""
        who, details = case.agent, {k: v for k, v in case.settings.items() if k in self._varied}
        if isinstance(job, Scoring) and job.player == BuiltIn(ORACLE):
            who, details = ORACLE, {k: v for k, v in details.items() if k.startswith("site.")}
        elif case.seed is not None:
            details["seed"] = case.seed
        shown = "".join(f", {key}={value}" for key, value in details.items())
        return f"{'training ' * isinstance(job, Training)}{who} on {case.variant.name}{shown}"


def read_study(path: Path) -> Study:
    file = validate(SweepFile, read_toml(path), path)
    with warnings.catch_warnings(record=True) as caught, reading(path):
        warnings.simplefilter("always", InputWarning)
        _check_size(file)
        cases = tuple(_cases(file, path))
        _warn_of_pitfalls(file, cases)
    # A site's files are read once for each variant, but a repair is news only once.
    for message, category in dict.fromkeys((str(each.message), each.category) for each in caught):
        warnings.warn(message, category, stacklevel=2)
    return Study(path.stem, file, cases)


def _size(axes: Axes) -> int:
    return math.prod(map(len, axes.values()))


def _check_size(file: SweepFile) -> None:
    if len({builtin_name(task) or task for task in file.tasks}) < len(file.tasks):
        raise InputError("tasks names one task twice.")
    learners = sum(_size(file.recipe_axes(algorithm)) for algorithm in file.train)
    agents = len(file.agents) + learners * len(file.seeds or [0])
    if (size := len(file.tasks) * _size(axes(file.site)) * agents) > MAX_CASES:
        raise InputError(f"it has {size:,} cases, and the limit is {MAX_CASES:,}. Split it up.")


def _warn_of_pitfalls(file: SweepFile, cases: tuple[Case, ...]) -> None:
    for key, values in axes(file.site).items():
        if key in ("tariff.buy", "tariff.sell") and len(values) == 24:
            warn(f"{key} is swept over 24 values. One price for each hour is written [[...]].")
    for algorithm in file.train:
        for key, values in file.recipe_axes(algorithm).items():
            if key.endswith("hidden") and len(values) > 1 and not isinstance(values[0], list):
                warn(f"{key} is swept over single layers. One network is written [{values}].")
    for name in dict.fromkeys(case.variant.name for case in cases if case.years):
        sites = [case.variant.sites[0] for case in cases if case.variant.name == name]
        sizes, prices = {s.battery.capacity_kwh for s in sites}, {s.battery_price for s in sites}
        if len(sizes) > 1 and len(prices) == 1 and any(prices):
            warn(
                f"every battery size on {name} has the same price. Sweep battery.count, or pair "
                "them as in battery = [{ capacity_kwh = 5, price = 4000 }, ...]."
            )
    tunes = any(_size(file.recipe_axes(algorithm)) > 1 for algorithm in file.train)
    if tunes and file.span is None and any(case.span == "test" for case in cases):
        warn('recipes are compared on the test months. Choose among them with span = "validation".')


def _cases(file: SweepFile, path: Path) -> Iterator[Case]:
    folder = path.parent
    years = file.lifetime.years if file.lifetime else None
    for task in file.tasks:
        span = file.span or ("test" if builtin_name(task) and not years else "all")
        players = [each for agent in file.agents for each in _players(agent, task, file, folder)]
        for changes in points(axes(file.site)):
            variant = make_variant(task, changes, path)
            _check_fit(variant, span, [player for *_, player in players], bool(years))
            settings = {f"site.{key}": value for key, value in changes.items()}
            for agent, seed, player in players:
                yield Case(variant, span, agent, seed, settings, player, years)
            for job, recipe in _trainings(variant, file):
                yield Case(variant, span, job.algorithm, job.seed, settings | recipe, job, years)


def _check_fit(variant: Variant, span: str, players: list[Player], for_life: bool) -> None:
    task = variant.task()
    scoring.episodes(task, span)
    if for_life:
        check_one_year(task)
        warn_of_missing_prices(task)
    for player in players:
        if isinstance(player, Weights):
            player.policy.check_observations(observation_names(task))


def _players(
    agent: str, task: str, file: SweepFile, folder: Path
) -> Iterator[tuple[str, int | None, Player]]:
    """The name, seed and player of each case of an agent."""
    if agent == ORACLE or agent in BASELINES:
        yield agent, None, BuiltIn(agent)
    elif agent in ALGORITHMS:
        name = builtin_name(task)
        for seed in file.seeds or SEEDS:
            if name is None or not (path := shipped_path(agent, name, seed)).is_file():
                raise InputError(
                    f"no {agent} weights of seed {seed} ship for {name or task}. To train some, "
                    f"move {agent!r} from agents to train."
                )
            yield f"{agent} (shipped)", seed, Weights(pvbess_agents.load_policy(path))
    elif is_location(agent):
        yield agent, None, read_user_code(agent, [folder, Path.cwd()])
    elif (folder / agent).exists() or agent.endswith(".safetensors"):
        policy = pvbess_agents.load_policy(folder / agent)
        yield agent, policy.info.seed, Weights(policy)
    else:
        error = unknown("agent", agent, BUILT_IN)
        raise InputError(f"{error} A weight file, a training folder or module:Class works too.")


def _trainings(variant: Variant, file: SweepFile) -> Iterator[tuple[Training, Settings]]:
    task = variant.task()
    for algorithm in file.train:
        for settings in points(file.recipe_axes(algorithm)):
            recipe = make_recipe(algorithm, task, settings).model_dump(mode="json")
            shown = {f"recipe.{key}": value for key, value in settings.items()}
            for seed in file.seeds or [0]:
                yield Training(variant, algorithm, recipe, seed), shown
