"""The child process: reads orders from standard input, and answers on standard output."""

import contextlib
import ctypes
import os
import pickle
import queue
import random
import signal
import sys
import threading
import time
import traceback
import warnings
from importlib.metadata import version
from typing import BinaryIO

from pvbess_bench.sweep.workers.imports import import_for_good
from pvbess_bench.sweep.workers.processes import Answer, Done, Failed, Order

_PR_SET_PDEATHSIG = 1


def serve() -> None:
    # The pipes move aside, so that an agent that prints or reads can't disturb them.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    if sys.platform == "linux":  # ends it with its parent even inside compiled code
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    orders: queue.SimpleQueue[Order] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(incoming, orders), daemon=True).start()
    import_for_good("pvbess_bench.sweep.jobs")
    while True:
        pickle.dump(_answer(orders.get()), outgoing)
        outgoing.flush()


def _listen(incoming: BinaryIO, orders: queue.SimpleQueue[Order]) -> None:
    """The pipe closes when the parent ends, however it does, and then nobody wants the result."""
    with contextlib.suppress(Exception):
        while True:
            orders.put(pickle.load(incoming))
    os._exit(1)


def _answer(order: Order) -> Answer:
    import numpy as np  # not at the top: the parent is watched from the first moment

    from pvbess_bench.sweep.keys import key_of
    from pvbess_gym.common.errors import AgentError, InputError, InputWarning

    try:
        if (own := version("pvbess-gym")) != order.version:
            return Failed(f"The worker has pvbess-gym {own}. Install {order.version} there.")
        job = pickle.loads(order.job)
        if key_of(job.inputs()) != order.key:
            return Failed("The worker has another version of this agent. Install the same there.")
        # An agent that draws from these must not depend on which jobs ran here before it.
        random.seed(0)
        np.random.seed(0)  # noqa: NPY002
        began = time.perf_counter()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("default", InputWarning)
            figures, files = job.perform()
        messages = tuple(dict.fromkeys(str(each.message) for each in caught))
        measured = {"seconds": time.perf_counter() - began, "warnings": messages}
        return Done(figures.model_copy(update=measured).model_dump_json(), files)
    except BaseException as error:
        is_ours = isinstance(error, InputError | AgentError)
        cause = str(error) if is_ours else f"{type(error).__name__}: {error}"
        return Failed(cause, traceback.format_exc())


if __name__ == "__main__":
    serve()
