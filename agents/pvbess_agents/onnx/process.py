"""A model in a process of its own, which can be ended whatever the model does."""

import contextlib
import pickle
import signal
import subprocess
import sys
import threading
import weakref
from pathlib import Path
from typing import Any

from pvbess_agents.extras import require_onnx
from pvbess_agents.inference.layers import Array
from pvbess_gym.common.errors import InputError

MAX_FILE_BYTES = 20_000_000
LIMITS = {
    "memory_bytes": 1_000_000_000,
    "burst_seconds": 3.0,  # of CPU time, to load the model or to answer one batch
    "step_seconds": 0.002,  # and on average, for one step of one episode
    "numbers": 100_000,  # in a step's inputs, and in its outputs
}
# Without CPU timers, the worker ends itself with status 1.
_OUT_OF_TIME = -signal.SIGPROF if hasattr(signal, "SIGPROF") else 1


def check_file_size(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"it is oversized: it has {size:,} bytes, and the limit is {MAX_FILE_BYTES:,}."
        )


class ModelProcess:
    """Starts `worker.py` on a file's bytes. The process ends when this object goes.

    Attributes:
        content: The file.
        description: Its `metadata`, its `inputs` and `outputs`, and the `digest` of its graph.
    """

    def __init__(self, content: bytes) -> None:
        require_onnx("An ONNX policy")
        self.content, self._lock = content, threading.Lock()
        self._child = subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("worker.py"))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        self._end = weakref.finalize(self, _end, self._child)
        self.description: dict[str, Any] = self._ask((content, LIMITS))

    def __reduce__(self) -> tuple[object, ...]:
        return ModelProcess, (self.content,)

    def __deepcopy__(self, memo: object) -> "ModelProcess":
        """It keeps nothing from one request to the next, so copies can share it."""
        return self

    def run(self, inputs: dict[str, Array], outputs: list[str]) -> list[Array]:
        """Run the model on each row of `inputs`, and stack each of its `outputs`."""
        return list(self._ask((inputs, outputs)))

    def _ask(self, request: object) -> Any:
        child = self._child
        assert child.stdin is not None
        assert child.stdout is not None
        with self._lock:
            try:
                pickle.dump(request, child.stdin)
                child.stdin.flush()
                value, cause = pickle.load(child.stdout)
            except (OSError, ValueError, EOFError, pickle.UnpicklingError):
                value, cause = None, self._why_it_ended()
            except BaseException:  # an interrupt would leave this answer for the next request
                self._end()
                raise
        if cause:
            raise InputError(f"{cause}.")
        return value

    def _why_it_ended(self) -> str:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._child.wait(5)
        self._end()
        if self._child.returncode == _OUT_OF_TIME:
            return (
                f"it is endless or too slow: the limits are {LIMITS['burst_seconds']:g} CPU "
                f"seconds at a time, and {1000 * LIMITS['step_seconds']:g} ms a step on average"
            )
        return (
            f"onnxruntime stopped with status {self._child.returncode}. The file is damaged, or "
            f"needs more than {LIMITS['memory_bytes'] / 1e6:,.0f} MB of memory"
        )


def _end(child: "subprocess.Popen[bytes]") -> None:
    child.kill()
    with contextlib.suppress(OSError), child:  # closes the pipes, and waits
        pass
