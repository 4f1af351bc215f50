"""Threads that share the steps of one wide engine.

Numba's own `parallel=True` brings a pool for the whole process, which can't be both forked and used
from two threads unless TBB is installed. These are plain threads, which sleep between steps.
"""

import os
import threading
import weakref
from queue import SimpleQueue
from typing import Any

import numpy as np

from pvbess_gym.kernels.actions import first_invalid
from pvbess_gym.kernels.compile import linked
from pvbess_gym.kernels.shared import advance_shared

LEAST_SHARE = 512  # a thread that has fewer environments wakes after the step is over

Jobs = SimpleQueue[tuple[Any, ...] | None]


def _work(jobs: Jobs, kernel: Any) -> None:
    while (arguments := jobs.get()) is not None:
        kernel(False, *arguments)


def _dismiss(jobs: Jobs, workers: int) -> None:
    for _ in range(workers):
        jobs.put(None)


class Crew:
    """The calling thread and `threads` − 1 others, which end when this object does.

    `windows` are the engine's arguments for `fill_windows`, or none.
    """

    def __init__(self, threads: int, levels: int, windows: tuple[Any, ...]) -> None:
        self._workers, self._levels, self._windows = threads - 1, levels, windows[:-2] or None
        self._process: int | None = None

    def _start(self, arguments: tuple[Any, ...]) -> None:
        self._kernel = linked(advance_shared, True, *arguments)
        self._jobs: Jobs = SimpleQueue()
        for _ in range(self._workers):
            threading.Thread(
                target=_work, args=(self._jobs, self._kernel), name="pvbess-step", daemon=True
            ).start()
        weakref.finalize(self, _dismiss, self._jobs, self._workers)
        self._process = os.getpid()

    def advance(self, *arguments: Any) -> int:
        """As `kernels.step.advance`, and it fills the windows too."""
        world, (states, peaks_kw, actions, *results) = arguments[:-7], arguments[-7:]
        invalid = first_invalid(world[0]["action_mode"].item(), actions, self._levels)
        if invalid < 0:
            job = np.zeros(2, np.int64), world, self._windows, states, peaks_kw, actions, *results
            if self._process != os.getpid():  # the first step, or the first since a fork
                self._start(job)
            for _ in range(self._workers - self._jobs.qsize()):  # one that is behind gets no more
                self._jobs.put(job)
            self._kernel(True, *job)
        return invalid
