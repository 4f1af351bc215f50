"""What a Dask worker runs. Each sweep has its own processes there, so none sees another's code."""

import threading
from collections import defaultdict
from typing import Any

from pvbess_bench.sweep.workers.processes import Answer, Order, Processes

IDLE_SECONDS = 60.0

_lock = threading.Lock()
_processes: defaultdict[str, Processes] = defaultdict(Processes)
_timers: dict[str, threading.Timer] = {}


def run(sweep: str, *order: Any) -> Answer:
    with _lock:
        processes = _processes[sweep]
    answer = processes.run(Order(*order))
    # A sweep that is killed never calls `stop`.
    with _lock:
        if sweep in _timers:
            _timers[sweep].cancel()
        _timers[sweep] = timer = threading.Timer(IDLE_SECONDS, processes.close_idle)
        timer.daemon = True
        timer.start()
    return answer


def stop(sweep: str) -> None:
    """The entry stays, to refuse the sweep's jobs that are still on their way."""
    with _lock:
        processes = _processes[sweep]
    processes.stop()
