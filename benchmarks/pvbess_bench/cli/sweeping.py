"""A whole sweep, from its file to its exit status."""

import sys
from functools import partial
from pathlib import Path

from pvbess_agents.training.recipes import require_packages
from pvbess_bench.cli.tables import progress_bar
from pvbess_bench.output.text import printable
from pvbess_bench.sweep.cases import read_study
from pvbess_bench.sweep.report.plot import check_plot
from pvbess_bench.sweep.report.summary import print_summary, write_results
from pvbess_bench.sweep.run import Sweep
from pvbess_bench.sweep.store import Store
from pvbess_bench.sweep.workers.pools import DaskPool, LocalPool, Pool
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import reading

INTERRUPTED = 130


def run_sweep(file: Path, out: Path, scheduler: str | None, workers: int | None) -> int:
    """Returns 0, or 1 if a job failed, or 130 after Ctrl-C."""
    if scheduler is not None and workers:
        raise InputError("--workers is for this machine. On Dask, start more workers instead.")
    study = read_study(file)
    with reading(file):
        check_plot(study)
    store = Store(out)
    with store.claimed():
        sweep, status = Sweep(study, store), 0
        try:
            with progress_bar() as report:
                sweep.run(partial(_open_pool, sweep, scheduler, workers), report)
        except KeyboardInterrupt:
            status = INTERRUPTED
            _say("Stopped. The finished jobs are kept, and the same command does the rest.")
        print_summary(sweep, write_results(sweep))
    return status or int(bool(sweep.errors))


def _open_pool(sweep: Sweep, scheduler: str | None, workers: int | None) -> Pool:
    if scheduler is not None:
        return DaskPool(scheduler, _say)
    for algorithm in sweep.algorithms_left():
        require_packages(algorithm, "A sweep with train")
    return LocalPool(workers)


def _say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)
