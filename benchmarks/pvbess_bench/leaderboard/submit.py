"""From an agent to an entry. Where it stores actions, its costs are those of their replay."""

import contextlib
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pvbess_bench.harness.bench import Report
from pvbess_bench.leaderboard import built_in, folder
from pvbess_bench.leaderboard import entry as layout
from pvbess_bench.leaderboard.contents import actions, costs
from pvbess_bench.leaderboard.entry import Agent, Entry, File, Run, TaskResult, TrainingData
from pvbess_bench.leaderboard.episodes import TEST, VALIDATION
from pvbess_bench.leaderboard.sources.agents import Seed, Source, open_source, released_tasks
from pvbess_bench.output.stdout import stdout_to_stderr
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import reading
from pvbess_gym.common.toml import Table, input_error
from pvbess_gym.tasks.task import Task

_NETWORK_PACKAGES = {".safetensors": ("stable-baselines3", "torch"), ".onnx": ("onnxruntime",)}


class Declaration(Table):
    """What the author says of an agent. Steps and seconds are for one seed on one task."""

    name: layout.Name
    author: layout.Author
    method: layout.Prose
    training_data: layout.Prose
    link: layout.Link | None = None
    agent_version: layout.Name = "1"
    saw_test_months: bool = False
    seeds: tuple[layout.Seed, ...] = ()
    training_steps: layout.Count | None = None
    training_seconds: layout.Seconds | None = None


def submit(
    agents: Sequence[str],
    declared: Mapping[str, Any],
    *,
    tasks: Sequence[str] = (),
    code: Sequence[Path] = (),
    actions_only: bool = False,
    out: Path | None = None,
    overwrite: bool = False,
    kept: Collection[str] = (),
    report: Report = lambda *_: None,
) -> tuple[Path, Entry]:
    """Run an agent on the test and validation months, and write its entry. Input is checked first.

    Args:
        agents: A built-in name, or for each seed its weights, its trace or its `module:Class`.
        declared: Fields of `Declaration`. What the agent itself tells may be left out.
        tasks: Default: those that the weights or traces are for, or else the classic suite.
        code: Files to put into the entry, so that a `module:Class` can be run again.
        actions_only: Leave the weights and code out.
        out: The entry's folder. Default: one named after it, in `folder.default_home()`.
        overwrite: Replace an entry in `out`.
        kept: Tasks, by full name, that aren't run but taken from the entry in `out`.
        report: Hears of each finished task.
    """
    with stdout_to_stderr(), _as_input_error():
        source = open_source(agents, released_tasks(tasks), code)
        if actions_only:
            source = replace(source, kind="actions", code={})
        declaration = _declare(source, declared)
        out = out or folder.default_home() / _slug(declaration.name)
        folder.check_free(out, overwrite)
        contents = dict(source.code)
        agent = _agent(source, declaration)
        earlier, results = _earlier_results(out, kept, contents), []
        for task in source.seeds:
            known = earlier.get(task.name)
            results.append(known or _task_result(source, task, declaration, contents))
            report(len(results), len(source.seeds), task.name)
        entry = _entry(source, declaration, agent, tuple(results))
    folder.write_entry(out, entry, contents)
    return out, entry


@contextlib.contextmanager
def _as_input_error() -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        model = getattr(layout, error.title, Declaration)
        raise InputError(f"The entry's {input_error(error, model)}") from error


def _declare(source: Source, declared: Mapping[str, Any]) -> Declaration:
    values: dict[str, Any] = {"method": source.method, "training_data": source.training_data}
    if is_built_in := source.kind == "builtin":
        values |= {"name": source.name, "author": built_in.AUTHOR}
        if declared.get("agent_version"):
            raise InputError(f"{source.name} has a version of its own: leave out --agent-version.")
    values |= {key: value for key, value in declared.items() if value is not None}
    needed = ("name", "author", "method", "training_data")
    if missing := [f"--{key.replace('_', '-')}" for key in needed if values.get(key) is None]:
        raise InputError(f"This entry needs {', '.join(missing)}.")
    declaration = Declaration(**values)
    with reading("--name"):
        built_in.check_name(declaration.name, source.name if is_built_in else None)
    for task, seeds in source.seeds.items():
        if len(seeds) > layout.MAX_RUNS:
            raise InputError(f"{task.name} has {len(seeds)} seeds. The limit is {layout.MAX_RUNS}.")
        if declaration.seeds and len(declaration.seeds) != len(seeds):
            raise InputError(f"Give --seed once for each of the {len(seeds)} runs on {task.name}.")
    return declaration


def _slug(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    return re.sub(r"[^a-z0-9]+", "-", letters).strip("-") or "entry"


def _agent(source: Source, declaration: Declaration) -> Agent:
    version = None
    if source.kind == "builtin":
        version = built_in.installed_version(source.name, (task.name for task in source.seeds))
    return Agent(
        kind=source.kind,
        name=source.name[:80],
        version=version or declaration.agent_version,
        code=tuple(folder.describe(*file) for file in source.code.items()),
    )


def _earlier_results(
    out: Path, tasks: Collection[str], contents: dict[str, bytes]
) -> dict[str, TaskResult]:
    """Also adds their files to `contents`."""
    results = [r for r in folder.read_entry(out).results if r.task in tasks] if tasks else []
    contents |= {file.path: (out / file.path).read_bytes() for r in results for file in r.files}
    return {result.task: result for result in results}


def _task_result(
    source: Source, task: Task, declaration: Declaration, contents: dict[str, bytes]
) -> TaskResult:
    """Run one task, and add its files to `contents`."""

    def store(path: str, content: bytes) -> File:
        contents[path] = content
        return folder.describe(path, content)

    seeds = source.seeds[task]
    numbers = actions.stored_episodes(task, source.kind, layout.FORMAT_VERSION)
    played, validation = source.play(task, TEST, numbers), source.play(task, VALIDATION, ())
    assert played is not None
    stored = actions.encode(played, numbers)
    result = actions.replay(played, actions.decode(stored, task, numbers, len(seeds)))
    runs = []
    for number, seed in enumerate(seeds):
        one, weights = result.of_seed(number), None
        if source.kind == "weights" and seed.weights:
            copies = (path for path, content in contents.items() if content == seed.weights)
            path = next(copies, f"weights/{task.name}-{number}{seed.suffix}")
            weights = store(path, seed.weights)
        runs.append(
            Run(
                **_training(seed, number, declaration),
                run_seconds=round(played.seconds, 3) if validation else None,
                score=round(one.score or 0, 6),
                bill=round(one.bill, 4),
                wear=round(one.wear, 4),
                weights=weights,
                entry_point=seed.entry_point if source.kind == "code" else None,
            )
        )
    by_month = costs.encode(task, [result, validation] if validation else [result])
    return TaskResult(
        task=task.name,
        score=round(result.score or 0, 6),
        validation_score=round(validation.score or 0, 6) if validation else None,
        options=dict(played.options),
        costs=store(f"costs/{task.name}.safetensors", by_month),
        actions=store(f"actions/{task.name}.safetensors", stored),
        runs=tuple(runs),
    )


def _training(seed: Seed, number: int, declaration: Declaration) -> dict[str, Any]:
    """What is declared comes first: a weight file doesn't know of pretraining, for one."""
    declared = {
        "seed": declaration.seeds[number] if declaration.seeds else None,
        "training_steps": declaration.training_steps,
        "training_seconds": declaration.training_seconds,
    }
    info = seed.info
    recorded = (info.seed, info.steps, info.seconds) if info else (None,) * 3
    pairs = zip(declared.items(), recorded, strict=True)
    return {key: known if given is None else given for (key, given), known in pairs}


def _entry(
    source: Source, declaration: Declaration, agent: Agent, results: tuple[TaskResult, ...]
) -> Entry:
    suffixes = {seed.suffix for seeds in source.seeds.values() for seed in seeds if seed.info}
    packages = [name for suffix in sorted(suffixes) for name in _NETWORK_PACKAGES[suffix]]
    return Entry(
        format_version=2,
        **declaration.model_dump(include={"name", "author", "link", "method"}),
        created=date.today(),
        agent=agent,
        training_data=TrainingData(
            description=declaration.training_data,
            includes_test_months=declaration.saw_test_months or source.saw_test_months,
        ),
        packages=built_in.package_versions(*packages),
        results=results,
    )
