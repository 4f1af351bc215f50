"""Run the jobs that a study still lacks, and store each as it finishes."""

import pickle
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from functools import cache
from importlib.metadata import version

import pvbess_agents
from pvbess_bench.harness.bench import Report
from pvbess_bench.sweep.cases import Case, Study
from pvbess_bench.sweep.jobs import WEIGHTS, Figures, Job, Training
from pvbess_bench.sweep.players import Weights
from pvbess_bench.sweep.store import Store
from pvbess_bench.sweep.workers.pools import Pool, run_orders
from pvbess_bench.sweep.workers.processes import Answer, Failed, Order
from pvbess_gym.common.errors import InputWarning


class Sweep:
    """A study, and how far it has come in a folder that this process has claimed.

    Attributes:
        figures: Of each finished job, by key.
        errors: Of each job that failed in this run, by key. Failures are never stored as results.
        ran: How many jobs this run has finished.
    """

    def __init__(self, study: Study, store: Store) -> None:
        self.study, self.store = study, store
        self.figures: dict[str, Figures] = {}
        self.errors: dict[str, str] = {}
        self.ran = 0
        self._version = version("pvbess-gym")
        self._looked_up: set[str] = set()
        self._warned: set[str] = set()

    def jobs_of(self, case: Case) -> list[Job]:
        """Its training if it has one, and the job that measures it once there are weights."""
        if not isinstance(case.player, Training):
            return [case.job(case.player)]
        if self.look_up(case.player) is None:
            return [case.player]
        policy = pvbess_agents.load_policy(self.store.file(case.player.key, WEIGHTS))
        return [case.player, case.job(Weights(policy))]

    def look_up(self, job: Job) -> Figures | None:
        if job.key not in self._looked_up:
            self._looked_up.add(job.key)
            if (figures := self.store.read(job)) is not None:
                self._keep(job, figures)
        return self.figures.get(job.key)

    def algorithms_left(self) -> list[str]:
        """Those with a training still to run."""
        jobs = (case.player for case in self.study.cases if isinstance(case.player, Training))
        return sorted({job.algorithm for job in jobs if not self.look_up(job)})

    def run(self, open_pool: Callable[[], Pool], report: Report) -> None:
        """New weights are measured in a second round. With nothing to do, no pool opens."""
        with ExitStack() as stack:
            pool = cache(lambda: stack.enter_context(closing(open_pool())))
            while missing := self._missing():
                trainings = sum(isinstance(job, Training) for job, _ in missing.values())
                total = self.ran + len(self.errors) + len(missing) + trainings
                if not self.ran:
                    report(0, total, "")
                for key, answer in run_orders(pool(), self._orders(missing)):
                    job, label = missing[key]
                    self._record(job, label, answer)
                    if isinstance(answer, Failed):
                        label += ": failed"
                        total -= isinstance(job, Training)  # there are no weights to measure
                    report(self.ran + len(self.errors), total, label)

    def _missing(self) -> dict[str, tuple[Job, str]]:
        """Each job with a label. Training comes first, so that no long job is left to the end."""
        missing: dict[str, tuple[Job, str]] = {}
        for case in self.study.cases:
            for job in (*self.jobs_of(case), case.reference):
                if job and self.look_up(job) is None and job.key not in self.errors:
                    missing.setdefault(job.key, (job, self.study.label(case, job)))
        return dict(sorted(missing.items(), key=lambda item: not isinstance(item[1][0], Training)))

    def _orders(self, missing: dict[str, tuple[Job, str]]) -> Iterator[Order]:
        for key, (job, _) in missing.items():
            yield Order(pickle.dumps(job), key, self._version, self.study.file.timeout_minutes)

    def _record(self, job: Job, label: str, answer: Answer) -> None:
        if isinstance(answer, Failed):
            self.store.write_failure(job, f"{label}\n{answer.error}\n\n{answer.traceback}")
            self.errors[job.key] = answer.error
            return
        figures = Figures.model_validate_json(answer.figures_json)
        self.store.write(job, figures, answer.files, self._version)
        self._keep(job, figures)
        self.ran += 1

    def _keep(self, job: Job, figures: Figures) -> None:
        self.figures[job.key] = figures
        for message in figures.warnings:
            if message not in self._warned:
                self._warned.add(message)
                warnings.warn(message, InputWarning, stacklevel=2)
