"""Checking entries: each against its own files, and then by running whatever can be run."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from pvbess_bench.harness.contestants import ORACLE, RIVALS, resolve
from pvbess_bench.harness.jobs import Job, Report
from pvbess_bench.harness.results import Result
from pvbess_bench.leaderboard import built_in, episodes
from pvbess_bench.leaderboard.checks import cache, own_sites, rerun
from pvbess_bench.leaderboard.checks.replay import check_weights, replay
from pvbess_bench.leaderboard.checks.rerun import Claims, Finding, Settings
from pvbess_bench.leaderboard.checks.trials import Entrant, obstacle
from pvbess_bench.leaderboard.competitor import Competitor, Mark
from pvbess_bench.leaderboard.entry import Entry
from pvbess_bench.leaderboard.episodes import TEST, VALIDATION
from pvbess_bench.leaderboard.folder import read_entry
from pvbess_bench.leaderboard.ranking import Ranking, rank
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import quoted, reading
from pvbess_gym.tasks.load import load_task
from pvbess_gym.tasks.task import Task

_WHOLE = Settings()


@dataclass
class Verdicts:
    """For each entry's folder, its checked results or else why it was refused.

    Attributes:
        left_out: Sound entries that can't run on an organiser's task, with the reason.
        claims: What each accepted entry states, until its agent is run again.
    """

    accepted: dict[Path, Competitor] = field(default_factory=dict)
    refused: dict[Path, str] = field(default_factory=dict)
    left_out: dict[Path, str] = field(default_factory=dict)
    claims: dict[Entrant, Claims] = field(default_factory=dict)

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

    def rankings(self, beside: Sequence[str] = (ORACLE, *RIVALS.values())) -> list[Ranking]:
        """Of the accepted entries, `beside` built-in agents that run now if they have no entry.

        A suite's rival is added on that suite's tasks only.
        """
        entered = list(self.accepted.values())
        spans = {r.source: r.span for competitor in entered for r in competitor.results}
        added = []
        for name in (name for name in beside if all(each.name != name for each in entered)):
            tasks = [t for t in spans if name not in RIVALS.values() or name == RIVALS[t.suite]]
            jobs = (
                Job(resolve(name, task), task, spans[task], keep=episodes.shown(task, spans[task]))
                for task in tasks
            )
            added += [Competitor(name, tuple(map(episodes.run_one, jobs)))] if tasks else []
        return rank([*added, *entered])


def _read(folders: Sequence[Path], verdicts: Verdicts) -> dict[Path, Entry]:
    entries, owners = {}, dict[str, Path]()
    for folder in folders:
        with verdicts.judging(folder):
            entry = read_entry(folder)
            agent = entry.agent
            built_in.check_name(entry.name, agent.name if agent.kind == "builtin" else None)
            if (owner := owners.setdefault(entry.name.strip().casefold(), folder)) != folder:
                raise InputError(f"the name {quoted(entry.name)} is taken by {owner}.")
            entries[folder] = entry
    return entries


def replay_entries(folders: Sequence[Path]) -> Verdicts:
    """Recompute every score. Nothing is run again yet, so nothing is marked reproduced."""
    verdicts = Verdicts()
    for folder, entry in _read(folders, verdicts).items():
        with verdicts.judging(folder):
            claims = {Entrant(folder, entry, r): replay(folder, entry, r) for r in entry.results}
            tests = tuple(spans[TEST] for spans in claims.values())
            validations = [spans[VALIDATION] for spans in claims.values() if VALIDATION in spans]
            verdicts.claims |= claims
            verdicts.accepted[folder] = Competitor(
                entry.name,
                tests,
                entry,
                Mark.SELF_REPORTED,
                validation={result.task: result.score for result in validations},
                other_rules={r.task: ", ".join(r.marks) for r in tests if r.marks},
            )
    return verdicts


def reproduce(
    verdicts: Verdicts,
    settings: Settings = _WHOLE,
    *,
    run_code: bool = False,
    remembered: bool = False,
    quick: bool = False,
    report: Report = lambda *_: None,
) -> None:
    """Run the accepted entries' agents again, and mark or refuse each entry.

    Args:
        verdicts: From `replay_entries`. They are changed in place.
        settings: The sample and the twins.
        run_code: Run submitted code, with this user's rights.
        remembered: Use what was found when this installation last ran the built-in agents.
        quick: Don't wait for built-in agents that aren't remembered.
        report: Hears of each finished run.
    """
    entrants = _runnable(verdicts, run_code)
    findings = {e: cache.recall(e, settings) if remembered else None for e in entrants}
    todo = [e for e in entrants if not findings[e] and not (quick and e.is_ours)]
    report(done := 0, len(todo), "running the agents again")
    for name in dict.fromkeys(entrant.stated.task for entrant in todo):
        alive = (e for e in todo if e.stated.task == name and e.folder in verdicts.accepted)
        claims = {entrant: verdicts.claims[entrant] for entrant in alive}
        for entrant, found in rerun.run_again(load_task(name), claims, settings):
            with verdicts.judging(entrant.folder):
                if isinstance(found, InputError):
                    raise found
                findings[entrant] = found
                cache.remember(entrant, settings, found)
            report(done := done + 1, len(todo), f"{name}: {entrant.entry.name}")
    for folder, competitor in verdicts.accepted.items():
        if own := {e: found for e, found in findings.items() if e.folder == folder}:
            verdicts.accepted[folder] = _marked(competitor, own)


def _runnable(verdicts: Verdicts, run_code: bool) -> list[Entrant]:
    """An entry that can't be run is told why."""
    entrants = []
    for folder, competitor in verdicts.accepted.items():
        assert competitor.entry is not None
        if cause := obstacle(competitor.entry, run_code):
            verdicts.accepted[folder] = replace(competitor, note=_not_run(competitor, cause))
        else:
            entrants += [entrant for entrant in verdicts.claims if entrant.folder == folder]
    return entrants


def _not_run(competitor: Competitor, cause: str) -> str:
    is_whole = all(map(_has_every_step, competitor.results))
    return f"Checked by replay only{'' if is_whole else ', in the months of the viewer'}: {cause}."


def _has_every_step(result: Result) -> bool:
    return all(result.has_steps(0, number) for number in range(len(result.yardsticks)))


def _marked(competitor: Competitor, findings: Mapping[Entrant, Finding | None]) -> Competitor:
    found = {entrant.stated.task: each for entrant, each in findings.items() if each}
    if len(found) < len(findings):
        note = _not_run(competitor, "--quick doesn't run built-in agents again")
        return replace(competitor, mark=Mark.REPLAYED, note=note)
    entrant, gap = next(iter(findings)), max(each.gap for each in found.values())
    played = sum(each.played for each in found.values())
    total = sum(len(result.yardsticks) for result in competitor.results)
    sample = f" on a sample of {played} of its {total} test episodes" if played < total else ""
    note = (
        f"{entrant.subject} ran again{sample}, {gap:.6f} off at most "
        f"(tolerance {rerun.tolerance(entrant)})."
    )
    memorised = {task: each.memorised for task, each in found.items() if each.memorised}
    if not memorised and all(each.met_twins for each in found.values()):
        note += " Its lead held on twins of the test span."
    measured = {task: f.validation for task, f in found.items() if f.validation is not None}
    marks = {task: ", ".join(each.marks) for task, each in found.items() if each.marks}
    return replace(
        competitor,
        mark=Mark.REPRODUCED,
        note=note,
        validation={**competitor.validation, **measured},
        memorised=memorised,
        other_rules={**competitor.other_rules, **marks},
    )


def run_on_own_task(
    folders: Sequence[Path],
    task: Task,
    settings: Settings = _WHOLE,
    *,
    run_code: bool = False,
    report: Report = lambda *_: None,
) -> Verdicts:
    """Run the entries on a task with `like`. What they state of other tasks plays no part."""
    verdicts, entrants = Verdicts(), []
    for folder, entry in _read(folders, verdicts).items():
        with verdicts.judging(folder):
            stated = own_sites.fitting_result(entry, task)
            if (cause := obstacle(entry, run_code)) or not stated:
                cause = cause or f"it has no weights for {task.like}"
                verdicts.left_out[folder] = f"{entry.name} is left out: {cause}."
            else:
                check_weights(folder, entry, stated)
                entrants.append(Entrant(folder, entry, stated))
    report(0, len(entrants), f"running the agents on {task.name}")
    for done, (entrant, outcome) in enumerate(own_sites.run_on(task, entrants, settings), 1):
        with verdicts.judging(entrant.folder):
            if isinstance(outcome, InputError):
                raise outcome
            verdicts.accepted[entrant.folder] = outcome
        report(done, len(entrants), f"{task.name}: {entrant.entry.name}")
    verdicts.accepted = {f: verdicts.accepted[f] for f in folders if f in verdicts.accepted}
    return verdicts
