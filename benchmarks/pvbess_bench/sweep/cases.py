"""From a sweep file to its cases. All input is read and checked here, before anything runs."""

import math
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pvbess_agents
from pvbess_agents.inference.shipped import ALGORITHMS, shipped_path, shipped_seeds
from pvbess_agents.training.recipes import make_recipe
from pvbess_baselines.registry import BASELINES
from pvbess_bench.harness import scoring
from pvbess_bench.harness.contestants import BUILT_IN, ORACLE, is_location, resolve
from pvbess_bench.harness.lifetime import check_one_year, warn_of_missing_prices
from pvbess_bench.sweep.jobs import Aging, Job, Scoring, Training
from pvbess_bench.sweep.players import BuiltIn, Player, Weights
from pvbess_bench.sweep.spec import Axes, Settings, SweepFile, axes, points
from pvbess_bench.sweep.user_code import read_user_code
from pvbess_bench.sweep.variants import Variant, make_variant
from pvbess_gym.common.errors import InputError, InputWarning, unknown
from pvbess_gym.common.source import reading, warn
from pvbess_gym.common.toml import read_toml, validate
from pvbess_gym.tasks.registry import full_name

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
        if not (cases := tuple(_cases(file, path))):
            raise InputError("[[skip]] leaves nothing to run.")
        _warn_of_pitfalls(file, cases)
    # A site's files are read once for each variant, but a repair is news only once.
    for message, category in dict.fromkeys((str(each.message), each.category) for each in caught):
        warnings.warn(message, category, stacklevel=2)
    return Study(path.stem, file, cases)


def _size(axes: Axes) -> int:
    return math.prod(map(len, axes.values()))


def _check_size(file: SweepFile) -> None:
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
        sites = [case.variant.task.sites[0] for case in cases if case.variant.name == name]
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
    years = file.lifetime.years if file.lifetime else None
    for task in file.tasks:
        grid = [(point, make_variant(task, point, path)) for point in points(axes(file.site))]
        first = grid[0][1].task
        span = file.span or ("all" if years else "test" if full_name(task) else first.default_span)
        players = list(_players(file, task, full_name(task) or first.like, path.parent))
        for changes, variant in grid:
            _check_fit(variant, span, [player for *_, player in players], bool(years))
            settings = {f"site.{key}": value for key, value in changes.items()}
            for agent, seed, player in players:
                yield Case(variant, span, agent, seed, settings, player, years)
            for job, recipe in _trainings(file, task, variant):
                yield Case(variant, span, job.algorithm, job.seed, settings | recipe, job, years)


def _check_fit(variant: Variant, span: str, players: list[Player], for_life: bool) -> None:
    task = variant.task.of(span)
    scoring.episodes(task, span)
    if for_life:
        check_one_year(task)
        warn_of_missing_prices(task)
    for player in players:
        if isinstance(player, Weights):
            resolve(player.policy, task)  # refuses weights for other observations


def _players(
    file: SweepFile, task: str, like: str | None, folder: Path
) -> Iterator[tuple[str, int | None, Player]]:
    """The name, seed and player of each case of `agents`. The weights of `like` are the task's."""
    for agent in file.agents:
        if agent in ALGORITHMS:
            for seed in file.seeds or shipped_seeds(agent):
                if not file.skips(task, agent, seed):
                    yield f"{agent} (shipped)", seed, _shipped(agent, seed, task, like)
        elif not file.skips(task, agent, None):
            player = _player(agent, folder)
            yield agent, player.policy.info.seed if isinstance(player, Weights) else None, player


def _shipped(algorithm: str, seed: int, task: str, like: str | None) -> Weights:
    if not (like and (path := shipped_path(algorithm, like, seed)).is_file()):
        raise InputError(
            f"no {algorithm} weights of seed {seed} ship for {like or task}. To train some, "
            f"move {algorithm!r} from agents to train."
        )
    return Weights(pvbess_agents.load_policy(path))


def _player(agent: str, folder: Path) -> Player:
    if agent == ORACLE or agent in BASELINES:
        return BuiltIn(agent)
    if is_location(agent):
        return read_user_code(agent, [folder, Path.cwd()])
    if (folder / agent).exists() or agent.endswith(".safetensors"):
        return Weights(pvbess_agents.load_policy(folder / agent))
    error = unknown("agent", agent, BUILT_IN)
    raise InputError(f"{error} A weight file, a training folder or module:Class works too.")


def _trainings(file: SweepFile, task: str, variant: Variant) -> Iterator[tuple[Training, Settings]]:
    for split in Training.SPLITS if file.train else ():
        variant.task.of(split)  # refuses a task file that has no such sites
    for algorithm in file.train:
        seeds = [seed for seed in file.seeds or [0] if not file.skips(task, algorithm, seed)]
        for settings in points(file.recipe_axes(algorithm)):
            recipe = make_recipe(algorithm, variant.task, settings).model_dump(mode="json")
            shown = {f"recipe.{key}": value for key, value in settings.items()}
            for seed in seeds:
                yield Training(variant, algorithm, recipe, seed), shown
