"""Jobs run in child processes with one thread each, so that a crash fails one job and no more.

The same processes serve this machine's cores and the threads of a Dask worker. A pool of joblib or
`multiprocessing` won't do: one crash fails all of its jobs, it can't end a single job, and a Dask
worker under a nanny may not start one. This module needs only the standard library, as Dask's
scheduler imports it too.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from typing import NamedTuple

_ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")
} | {"VECLIB_MAXIMUM_THREADS": "1"}


class Order(NamedTuple):
    """A pickled job, its key, the package version that made it, and how long it may take."""

    job: bytes
    key: str
    version: str
    timeout_minutes: float | None


class Done(NamedTuple):
    figures_json: str
    files: dict[str, bytes]


class Failed(NamedTuple):
    error: str
    traceback: str = ""


Answer = Done | Failed


class _Process:
    def __init__(self) -> None:
        self._scratch = tempfile.TemporaryDirectory(prefix="pvbess-", ignore_cleanup_errors=True)
        environment = {"TMPDIR": self._scratch.name, "PYTHONPATH": os.pathsep.join(sys.path)}
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-m", "pvbess_bench.sweep.workers.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD | environment,
            start_new_session=True,  # Ctrl-C reaches the sweep alone, which then ends its workers
        )
        self._overdue = False

    @property
    def usable(self) -> bool:
        return not self._overdue and self._child.poll() is None

    def run(self, order: Order) -> Answer:
        orders, answers = self._child.stdin, self._child.stdout
        assert orders is not None
        assert answers is not None
        timer = threading.Timer(60 * (order.timeout_minutes or 0), self._time_out)
        if order.timeout_minutes:
            timer.start()
        try:
            pickle.dump(order, orders)
            orders.flush()
            answer: Answer = pickle.load(answers)
        except (EOFError, OSError, pickle.UnpicklingError):
            self.kill()
            status = self._child.wait()
            if self._overdue:
                return Failed(f"Stopped at timeout_minutes = {order.timeout_minutes:g}.")
            return Failed(f"The job's process {_describe_end(status)}.")
        finally:
            timer.cancel()
        return answer

    def _time_out(self) -> None:
        self._overdue = True
        self.kill()

    def kill(self) -> None:
        """End the process, and any that its agent started."""
        if sys.platform == "win32":
            self._child.kill()
        elif self._child.returncode is None:  # once it is reaped, its id may be another's
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._child.pid, signal.SIGKILL)

    def close(self) -> None:
        self.kill()
        with contextlib.suppress(OSError), self._child:  # closes the pipes, and waits
            pass
        self._scratch.cleanup()


def _describe_end(status: int) -> str:
    if status >= 0:
        return f"exited with status {status}"
    hint = ", perhaps for lack of memory" if -status == signal.SIGKILL else ""
    return f"was ended by signal {-status} ({signal.strsignal(-status)}){hint}"


class Processes:
    """As many processes as there are threads in `run`. They are kept, as a start takes seconds."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[_Process] = []
        self._busy: set[_Process] = set()
        self._stopped = False

    def run(self, order: Order) -> Answer:
        with self._lock:
            if self._stopped:
                return Failed("The sweep was stopped.")
            while self._idle and not self._idle[-1].usable:
                self._idle.pop().close()
            process = self._idle.pop() if self._idle else _Process()
            self._busy.add(process)
        try:
            return process.run(order)
        finally:
            with self._lock:
                self._busy.remove(process)
                self._idle.append(process)
            if self._stopped:
                self.close_idle()

    def close_idle(self) -> None:
        with self._lock:
            while self._idle:
                self._idle.pop().close()

    def stop(self) -> None:
        """End the running jobs, and refuse any more."""
        with self._lock:
            self._stopped = True
            for process in self._busy:
                process.kill()
        self.close_idle()
