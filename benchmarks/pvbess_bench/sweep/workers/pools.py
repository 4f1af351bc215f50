"""Where jobs run: on this machine's cores, or on the workers of a Dask scheduler."""

import contextlib
import itertools
import logging
import queue
import secrets
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol

import joblib

from pvbess_bench.sweep.workers import dask_worker
from pvbess_bench.sweep.workers.processes import Answer, Failed, Order, Processes
from pvbess_gym.common.errors import InputError

Say = Callable[[str], object]


class Pool(Protocol):
    """Its futures have `add_done_callback`, as those of the standard library and of Dask do."""

    def room(self) -> int:
        """How many jobs to hand over at a time. Each carries its data, so not all at once."""

    def submit(self, order: Order) -> Any: ...

    def answer(self, future: Any) -> Answer: ...

    def close(self) -> None:
        """End the jobs that are still running."""


def run_orders(pool: Pool, orders: Iterable[Order]) -> Iterator[tuple[str, Answer]]:
    """Each job's key and answer, as they finish."""
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    waiting = iter(orders)
    running: dict[Any, str] = {}
    while True:
        for order in itertools.islice(waiting, max(pool.room() - len(running), 0)):
            future = pool.submit(order)
            running[future] = order.key
            future.add_done_callback(finished.put)
        if not running:
            return
        try:
            future = finished.get(timeout=2)  # workers may have joined by then
        except queue.Empty:
            continue
        yield running.pop(future), pool.answer(future)


class LocalPool:
    def __init__(self, workers: int | None) -> None:
        # joblib counts the cores that this process may use, inside a container too.
        self._workers: int = workers or joblib.cpu_count()
        self._threads, self._processes = ThreadPoolExecutor(self._workers), Processes()

    def room(self) -> int:
        return 2 * self._workers

    def submit(self, order: Order) -> Any:
        return self._threads.submit(self._processes.run, order)

    def answer(self, future: Any) -> Answer:
        try:
            answer: Answer = future.result()
        except OSError as error:
            return Failed(f"No process could be started for the job: {error}")
        return answer

    def close(self) -> None:
        self._processes.stop()
        self._threads.shutdown(cancel_futures=True)


class DaskPool:
    """Dask gives the jobs of a worker that dies to the others."""

    def __init__(self, address: str, say: Say) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise InputError(
                '--scheduler needs Dask. Install it with: pip install ".[cluster]"'
            ) from error
        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # failures are reported here
        self._address, self._say, self._threads = address, say, -1
        self._sweep = secrets.token_hex(8)
        try:
            self._client = Client(address, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler {address}: no connection: {error}. Give the address that "
                "`dask scheduler` prints, such as tcp://HOST:8786."
            ) from error

    def _lost(self) -> InputError:
        return InputError(
            f"--scheduler {self._address}: the connection was lost. The finished jobs are kept, "
            "so run the command again."
        )

    def room(self) -> int:
        if self._client.status != "running":
            raise self._lost()
        try:
            threads: int = sum(self._client.nthreads().values())
        except (OSError, RuntimeError) as error:
            raise self._lost() from error
        if threads == 0 != self._threads:
            self._say(f"Waiting for workers. Start one with: dask worker {self._address}")
        self._threads = threads
        return 2 * threads + 1

    def submit(self, order: Order) -> Any:
        key = f"pvbess-{self._sweep}{order.key}"
        return self._client.submit(dask_worker.run, self._sweep, *order, key=key)

    def answer(self, future: Any) -> Answer:
        from distributed import KilledWorker

        try:
            answer: Answer = future.result()
        except KilledWorker:
            return Failed("Several Dask workers died while they held this job.")
        except Exception as error:
            if self._client.status != "running":
                raise self._lost() from error
            return Failed(f"Dask couldn't run the job: {type(error).__name__}: {error}")
        return answer

    def close(self) -> None:
        # A worker that hangs must not keep the results from being written.
        stopping = threading.Thread(target=self._stop_jobs, daemon=True)
        stopping.start()
        stopping.join(timeout=15)
        self._client.close()

    def _stop_jobs(self) -> None:
        with contextlib.suppress(Exception):  # a cluster that is gone has nothing left to end
            if self._client.status == "running":
                self._client.run(dask_worker.stop, self._sweep, on_error="ignore")
