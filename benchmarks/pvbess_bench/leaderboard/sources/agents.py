"""The things that can be submitted, each brought into one shape: a `Source`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from pvbess_agents.inference.policy import PolicyInfo
from pvbess_agents.inference.shipped import METHODS, shipped_paths
from pvbess_agents.inference.weights import POLICY_FILE, load_policy
from pvbess_agents.onnx.policy import is_onnx
from pvbess_baselines.registry import BASELINES
from pvbess_bench.harness.contestants import BUILT_IN, ORACLE, resolve
from pvbess_bench.harness.jobs import Job
from pvbess_bench.harness.results import Result
from pvbess_bench.leaderboard import built_in
from pvbess_bench.leaderboard.contents import actions, networks
from pvbess_bench.leaderboard.episodes import TEST, run_one
from pvbess_bench.leaderboard.folder import ENTRY_FILE
from pvbess_gym.common.errors import InputError, unknown
from pvbess_gym.common.source import listed
from pvbess_gym.tasks.load import load_task
from pvbess_gym.tasks.registry import SUITES, TASKS, full_name, without_suites
from pvbess_gym.tasks.task import Task

_TAKEN = ENTRY_FILE, "actions", "costs"


class Seed(NamedTuple):
    """What is known of one run before it is made."""

    info: PolicyInfo | None = None
    weights: bytes | None = None
    suffix: str = ".safetensors"
    entry_point: str | None = None


# From a span, and the episodes whose steps are needed. None where the agent can't run on that span.
Play = Callable[[Task, str, Sequence[int]], Result | None]


@dataclass(frozen=True)
class Source:
    """An agent that has been checked against its tasks, and not yet run."""

    kind: Literal["builtin", "weights", "code", "actions"]
    name: str
    seeds: dict[Task, list[Seed]]
    play: Play
    method: str | None = None
    training_data: str | None = None
    code: dict[str, bytes] = field(default_factory=dict)

    @property
    def saw_test_months(self) -> bool:
        infos = [seed.info for seeds in self.seeds.values() for seed in seeds if seed.info]
        return networks.saw_test_months(infos)


def released_tasks(names: Iterable[str]) -> list[Task]:
    """A task file stands for the task that it is `like`, whose entries an organiser runs on it."""
    full = []
    for name in without_suites(names):
        full.append(load_task(name).like if name.lower().endswith(".toml") else full_name(name))
        if not full[-1]:
            error = unknown("task", name.removesuffix("-v0"), TASKS)
            raise InputError(f"{error} Only these are ranked: for your site, use `bench --out`.")
    return [load_task(name) for name in TASKS if name in full]


def open_source(agents: Sequence[str], tasks: Sequence[Task], code: Sequence[Path]) -> Source:
    """Each of `agents` is a seed, so they must be of one kind. No `tasks` means all that fit."""
    kinds = {_kind(agent) for agent in agents}
    if len(kinds) > 1 or (kinds == {"builtin"} and len(agents) > 1):
        raise InputError(
            "An entry is one agent. Several arguments are its seeds, and must be all weights, all "
            "traces or all module:Class."
        )
    if len(set(agents)) < len(agents):
        raise InputError("The same agent is given twice, but each argument must be another seed.")
    if code and kinds != {"code"}:
        raise InputError("--code goes with an agent that is given as module:Class.")
    if kinds == {"weights"}:
        return _weights(agents, tasks)
    if kinds == {"actions"}:
        return _traces(list(map(Path, agents)), tasks)
    if kinds == {"builtin"}:
        return _built_in(agents[0], tasks or released_tasks(SUITES["classic"]))
    return _code(agents, tasks or released_tasks(SUITES["classic"]), code)


def _kind(agent: str) -> str:
    if agent in BUILT_IN:
        return "builtin"
    if agent.lower().endswith(".csv"):
        return "actions"
    is_file = Path(agent).exists() or agent.endswith(".safetensors") or is_onnx(agent)
    return "weights" if is_file else "code"


def _player(agents: Mapping[Task, Sequence[str | networks.Network]]) -> Play:
    for task, its_agents in agents.items():
        resolve(list(its_agents), task)

    def play(task: Task, span: str, keep: Sequence[int]) -> Result:
        contestant = resolve(list(agents[task]), task)
        return run_one(Job(contestant, task.of(span), span, keep=keep))

    return play


def _built_in(name: str, tasks: Sequence[Task]) -> Source:
    if name == ORACLE:
        raise InputError("The oracle knows the future, so it is not ranked. Every page shows it.")
    play = _player({task: [name] for task in tasks})
    if not built_in.is_learner(name):
        data = "No training. It sees only the past, and any settings were chosen on validation."
        seeds = {task: [Seed()] for task in tasks}
        return Source("builtin", name, seeds, play, BASELINES[name].method, data)
    seeds = {t: [Seed(load_policy(p).info) for p in shipped_paths(name, t.name)] for t in tasks}
    return Source("builtin", name, seeds, play, METHODS[name], _describe_training(seeds)[1])


def _weights(agents: Sequence[str], tasks: Sequence[Task]) -> Source:
    """A policy runs on its own task. A task that none was trained on gets them all."""
    read: dict[str, Seed] = {}
    loaded: dict[str, networks.Network] = {}
    owners: dict[str, str] = {}
    for agent in agents:
        loaded[agent], path = networks.load_network(agent), Path(agent)
        if (owner := owners.setdefault(networks.digest(loaded[agent]), agent)) != agent:
            raise InputError(f"{agent} has the same weights as {owner}, so it is no other seed.")
        content = (path / POLICY_FILE if path.is_dir() else path).read_bytes()
        read[agent] = Seed(
            loaded[agent].info, content, ".onnx" if is_onnx(path) else ".safetensors"
        )
    homes = {agent: seed.info.task for agent, seed in read.items() if seed.info}
    tasks = tasks or released_tasks(home for home in homes.values() if home in TASKS)
    chosen: dict[Task, Sequence[str]] = {
        task: [agent for agent in agents if homes[agent] == task.name] or agents for task in tasks
    }
    for agent in agents:
        if not any(agent in its_agents for its_agents in chosen.values()):
            raise InputError(
                f"{agent} was trained on {homes[agent]!r}, which is not among this entry's tasks. "
                "Name a built-in task for it, as in --task sydney, or leave this file out."
            )
    seeds = {task: [read[agent] for agent in its_agents] for task, its_agents in chosen.items()}
    for task, its_seeds in seeds.items():
        networks.shared_options([seed.info for seed in its_seeds if seed.info], task.name)
        kinds = {f"{s.info.algorithm} with the {s.info.action} action" for s in its_seeds if s.info}
        if len(kinds) > 1:
            raise InputError(
                f"The seeds on {task.name} are of different agents: {listed(sorted(kinds))}. "
                "Submit each as an entry of its own."
            )
    name = _joined(seed.info.algorithm for seed in read.values() if seed.info)
    play = _player({task: [loaded[agent] for agent in chosen[task]] for task in chosen})
    return Source("weights", name, seeds, play, *_describe_training(seeds))


def _joined(words: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys(words))


def _describe_training(seeds: dict[Task, list[Seed]]) -> tuple[str, str]:
    """The method and the training data, as the weight files state them."""
    infos = [seed.info for its_seeds in seeds.values() for seed in its_seeds if seed.info]
    algorithms = _joined(info.algorithm.upper() for info in infos)
    splits = [
        f"The {split!r} split of {_joined(info.task for info in infos if info.split == split)}."
        for split in dict.fromkeys(info.split for info in infos)
    ]
    method = f"Reinforcement learning: {algorithms}, {_joined(i.action for i in infos)} action"
    return method, " ".join(splits)


def _code(agents: Sequence[str], tasks: Sequence[Task], files: Sequence[Path]) -> Source:
    """Files keep their paths from the current folder, so their imports work in the entry too."""
    play = _player(dict.fromkeys(tasks, agents))
    code = {}
    for file in files:
        if not file.is_file() or not file.resolve().is_relative_to(Path.cwd().resolve()):
            raise InputError(f"--code {file}: it must be a file within the current folder.")
        code[file.resolve().relative_to(Path.cwd().resolve()).as_posix()] = file.read_bytes()
    if taken := [path for path in code if path.partition("/")[0] in _TAKEN]:
        raise InputError(f"--code {taken[0]}: the entry needs that name for itself. Rename it.")
    for agent in agents if code else ():
        module = agent.partition(":")[0].replace(".", "/")
        if not {f"{module}.py", f"{module}/__init__.py"} & set(code):
            raise InputError(f"{agent} needs its module in the entry: add --code {module}.py.")
    seeds = {task: [Seed(entry_point=agent) for agent in agents] for task in tasks}
    return Source(
        "code" if code else "actions", agents[0].partition(":")[2], seeds, play, code=code
    )


def _traces(paths: Sequence[Path], tasks: Sequence[Task]) -> Source:
    from pvbess_bench.leaderboard.sources import traces  # pandas is slow to import

    tables = [(path, traces.read_trace(path)) for path in paths]
    tasks = tasks or released_tasks(name for _, table in tables for name in table["task"].unique())
    taken = {task: traces.trace_actions(tables, task) for task in tasks}
    seeds = {task: [Seed()] * len(taken[task][0]) for task in tasks}

    def play(task: Task, span: str, _: Sequence[int]) -> Result | None:
        blank = actions.blank(paths[0].stem, task, len(seeds[task]))
        return actions.replay(blank, taken[task]) if span == TEST else None

    return Source("actions", paths[0].stem, seeds, play)
