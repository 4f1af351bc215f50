"""Checking entries: replay every one's actions, and then run again whatever can be run."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from pvbess_agents.inference.policy import Policy
from pvbess_agents.inference.weights import load_policy, network_digest
from pvbess_bench.harness import scoring
from pvbess_bench.harness.bench import Report
from pvbess_bench.harness.contestants import ORACLE
from pvbess_bench.harness.results import Result
from pvbess_bench.leaderboard import actions, built_in, rerun, rerun_cache
from pvbess_bench.leaderboard.competitor import Competitor, Mark
from pvbess_bench.leaderboard.entry import Entry, TaskResult
from pvbess_bench.leaderboard.folder import ENTRY_FILE, read_entry
from pvbess_bench.leaderboard.ranking import RIVALS, Ranking, rank
from pvbess_bench.leaderboard.rerun import TOLERANCES, Job, Scores
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import quoted, reading
from pvbess_gym.tasks.load import load_task
from pvbess_gym.tasks.registry import TASKS

# An entry rounds what it states, and the oracle's bill has its solver's last digits.
_STATED_TOLERANCES = {"score": 1e-5, "bill": 1e-3, "wear": 1e-3}
_MAX_LAYERS = 200  # a small file could otherwise list enough empty layers to run for days


@dataclass
class Verdicts:
    """For each entry's folder, its checked results or else why it was refused."""

    accepted: dict[Path, Competitor] = field(default_factory=dict)
    refused: dict[Path, str] = field(default_factory=dict)

    @contextmanager
    def judging(self, folder: Path) -> Iterator[None]:
        """One entry's fault doesn't keep the others from being checked."""
        try:
            with reading(folder):
                yield
        except InputError as error:
            self.accepted.pop(folder, None)
            self.refused.setdefault(folder, str(error))

    def raise_refusals(self) -> None:
        if count := len(self.refused):
            heading = "An entry is refused." if count == 1 else f"{count} entries are refused."
            raise InputError("\n".join([heading, *self.refused.values()]))

    def rankings(self, beside: Sequence[str] = (ORACLE, RIVALS["classic"])) -> list[Ranking]:
        """Of the accepted entries, `beside` built-in agents that run now if they have no entry."""
        entered = list(self.accepted.values())
        tasks = dict.fromkeys(r.source for competitor in entered for r in competitor.results)
        added = [
            Competitor(name, tuple(scoring.evaluate(name, task) for task in tasks))
            for name in beside
            if all(competitor.name != name for competitor in entered)
        ]
        return rank([*added, *entered])


def replay_entries(folders: Sequence[Path]) -> Verdicts:
    """Recompute every score. Nothing is run again yet, so nothing is marked reproduced."""
    verdicts, owners = Verdicts(), dict[str, Path]()
    for folder in folders:
        with verdicts.judging(folder):
            entry = read_entry(folder)
            agent = entry.agent
            built_in.check_name(entry.name, agent.name if agent.kind == "builtin" else None)
            results = tuple(_replay(folder, entry, stated) for stated in entry.results)
            if (owner := owners.setdefault(entry.name.strip().casefold(), folder)) != folder:
                raise InputError(f"the name {quoted(entry.name)} is taken by {owner}.")
            verdicts.accepted[folder] = Competitor(entry.name, results, entry, Mark.SELF_REPORTED)
    return verdicts


def _replay(folder: Path, entry: Entry, stated: TaskResult) -> Result:
    if stated.task not in TASKS:  # first, since `load_task` would open a path
        raise InputError(
            f"wrong task or task version: it is for {quoted(stated.task)}, and this pvbess-gym has "
            f"{', '.join(TASKS)}. Scores of different versions can't be compared."
        )
    task, path = load_task(stated.task), folder / stated.actions.path
    saw_test = any(
        policy.info.split in (actions.SPAN, "all") for policy in _policies(folder, stated)
    )
    with reading(path):
        taken = actions.decode(path.read_bytes(), task, len(stated.runs))
    seen_data = saw_test or entry.training_data.includes_test_months
    result = actions.replay(entry.name, task, taken, seen_data)
    with reading(folder / ENTRY_FILE):
        _compare(stated.task, "score", stated.score, result.score or 0)
        for number, run in enumerate(stated.runs):
            one = replace(result, runs=result.runs[number : number + 1])
            for name in _STATED_TOLERANCES:
                place = f"run {number + 1} on {stated.task}"
                _compare(place, name, getattr(run, name), getattr(one, name))
    return result


def _policies(folder: Path, stated: TaskResult) -> list[Policy]:
    policies = [load_policy(folder / run.weights.path) for run in stated.runs if run.weights]
    if any(len(policy.layers) > _MAX_LAYERS for policy in policies):
        raise InputError(f"a network is oversized: the limit is {_MAX_LAYERS} layers.")
    if len(set(map(network_digest, policies))) < len(policies):  # which would narrow the interval
        raise InputError(f"two runs have the same weights on {stated.task}.")
    return policies


def _compare(place: str, name: str, stated: float, replayed: float) -> None:
    if not abs(stated - replayed) <= _STATED_TOLERANCES[name]:
        raise InputError(
            f"the {name} of {place} is stated as {stated}, but replaying its actions gives "
            f"{replayed:.6f}. Submit the agent again."
        )


def reproduce(
    verdicts: Verdicts,
    *,
    run_code: bool = False,
    remembered: bool = False,
    quick: bool = False,
    report: Report = lambda *_: None,
) -> None:
    """Run the accepted entries' agents again, and mark or refuse each entry.

    Args:
        verdicts: From `replay_entries`. They are changed in place.
        run_code: Run submitted code, with this user's rights.
        remembered: Use what built-in agents scored when this installation last ran them.
        quick: Don't wait for built-in agents that aren't remembered.
        report: Hears of each finished run.
    """
    jobs, scores = _plan(verdicts, run_code), dict[Job, Scores | str]()
    for job in jobs if remembered else ():
        if (known := rerun_cache.recall(job)) is not None:
            scores[job] = known
    todo = [
        job for job in jobs if job not in scores and not (quick and job.agent.kind == "builtin")
    ]
    report(0, len(todo), "running the agents again")
    for done, (job, outcome) in enumerate(rerun.run_all(todo), 1):
        scores[job] = outcome
        if not isinstance(outcome, str):
            rerun_cache.remember(job, outcome)
        report(done, len(todo), f"{job.stated.task}: {verdicts.accepted[job.folder].name}")
    for folder in dict.fromkeys(job.folder for job in jobs):
        with verdicts.judging(folder):
            outcomes = {job: scores.get(job) for job in jobs if job.folder == folder}
            verdicts.accepted[folder] = _marked(verdicts.accepted[folder], outcomes)


def _plan(verdicts: Verdicts, run_code: bool) -> list[Job]:
    """The runs that can be made. An entry that has none is told why."""
    jobs = []
    for folder, competitor in verdicts.accepted.items():
        entry = competitor.entry
        assert entry is not None
        if obstacle := _obstacle(entry, run_code):
            note = f"Checked by replay only: {obstacle}."
            verdicts.accepted[folder] = replace(competitor, note=note)
        else:
            pairs = zip(entry.results, competitor.results, strict=True)
            jobs += [Job(folder, entry.agent, stated, r.yardsticks) for stated, r in pairs]
    return jobs


def _obstacle(entry: Entry, run_code: bool) -> str | None:
    agent = entry.agent
    if agent.kind == "actions":
        return "it has actions alone"
    if agent.kind == "code" and not run_code:
        return "its code runs only with --run-code"
    return built_in.why_not_installed(entry) if agent.kind == "builtin" else None


def _marked(competitor: Competitor, outcomes: dict[Job, Scores | str | None]) -> Competitor:
    agent, gaps = next(iter(outcomes)).agent, []
    is_ours = agent.kind == "builtin" and competitor.name == agent.name
    tolerance = TOLERANCES["builtin" if is_ours else "submitted"]
    for result, again in zip(competitor.results, outcomes.values(), strict=True):
        if isinstance(again, str):
            raise InputError(f"its agent can't be run again on {result.task}: {again}")
        if again is not None:
            gaps += _gaps(result, again, tolerance)
    if None in outcomes.values():
        note = "Checked by replay only: --quick doesn't run built-in agents again."
        return replace(competitor, mark=Mark.REPLAYED, note=note)
    what = f"The built-in {agent.name}" if agent.kind == "builtin" else f"Its {agent.kind}"
    note = f"{what} ran again, {max(gaps):.6f} off at most (tolerance {tolerance})."
    return replace(competitor, mark=Mark.REPRODUCED, note=note)


def _gaps(result: Result, again: Scores, tolerance: float) -> list[float]:
    stored = [score or 0 for score in result.seed_scores]
    if len(stored) != len(again):
        raise InputError(f"it has {len(stored)} runs on {result.task}, but its agent {len(again)}.")
    for number, (claimed, earned) in enumerate(zip(stored, again, strict=True), 1):
        if not abs(claimed - earned) <= tolerance:
            raise InputError(
                f"the actions of run {number} on {result.task} score {claimed:.4f}, but its agent "
                f"scores {earned:.4f} when run again, and the tolerance is {tolerance}. Submit it "
                "again, or with --actions-only if it can't be repeated."
            )
    return [abs(claimed - earned) for claimed, earned in zip(stored, again, strict=True)]
