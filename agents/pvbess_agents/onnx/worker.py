"""The program that checks and runs one ONNX model. It imports nothing of the project.

It reads pickled requests from stdin and answers each on stdout, with `(value, None)` or with
`(None, cause)`. The first request is the file's bytes and the limits. Each later one is a batch of
inputs. When a request uses up its CPU time, the system ends the process.

The rows of a batch are run one at a time. They are different months of the same sites, so a graph
that saw them together could read one episode's future in the next one's past.
"""

import contextlib
import faulthandler
import hashlib
import os
import pickle
import signal
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import onnx
import onnxruntime

_DOMAINS = {"": "", "ai.onnx": "", "ai.onnx.ml": "ai.onnx.ml"}
_RANDOM = ("Random", "Bernoulli", "Multinomial")
_NEED_THE_SYSTEM = ("StringNormalizer", "ImageDecoder")  # locale files, image libraries
_OUT_OF_MEMORY = ("bad_alloc", "allocate", "available memory", "overflow")


class RefusalError(Exception):
    """Its message is the cause, for the user."""


def _parts(message: Any) -> Iterator[Any]:
    """A protobuf message and all within it: subgraphs, functions, attributes and tensors."""
    yield message
    for field, value in message.ListFields():
        if field.message_type is not None:
            for inner in [value] if hasattr(value, "ListFields") else value:
                yield from _parts(inner)


def _checked(content: bytes) -> onnx.ModelProto:
    try:
        model = onnx.load_model_from_string(content)
    except Exception as error:
        raise RefusalError(f"it is damaged, or not an ONNX file ({error})") from error
    if not model.graph.output:
        raise RefusalError("it is damaged, or not an ONNX file (it holds no graph with an output)")
    own = {(function.domain, function.name) for function in model.functions}
    for part in _parts(model):
        if isinstance(part, onnx.TensorProto):
            _check_tensor(part)
        elif isinstance(part, onnx.FunctionProto) and _is_runtime_domain(part.domain):
            raise RefusalError(f"it defines the custom operator {part.name!r} in {part.domain!r}")
        elif isinstance(part, onnx.NodeProto) and (part.domain, part.op_type) not in own:
            _check_operator(part)
    model.DiscardUnknownFields()
    return model


def _is_runtime_domain(domain: str) -> bool:
    """There the runtime would take its own operator of that name, and not the file's function."""
    return not domain or domain.startswith(("ai.onnx", "com.microsoft", "com.ms", "org.pytorch"))


def _check_tensor(tensor: onnx.TensorProto) -> None:
    if tensor.external_data or tensor.data_location != onnx.TensorProto.DEFAULT:
        place = next((each.value for each in tensor.external_data if each.key == "location"), "")
        raise RefusalError(
            f"it names another file, {place[:70]!r}, as external data. Export it as one file"
        )


def _check_operator(node: onnx.NodeProto) -> None:
    name = f"{node.domain}.{node.op_type}".lstrip(".")[:70]
    if node.domain not in _DOMAINS or not onnx.defs.has(node.op_type, _DOMAINS[node.domain]):
        raise RefusalError(f"it uses the custom operator {name!r}. Only ONNX's own are run")
    if node.op_type in _NEED_THE_SYSTEM:
        raise RefusalError(f"it uses {name!r}, which opens other files")
    if node.op_type.startswith(_RANDOM):
        raise RefusalError(
            f"it draws random numbers with {name!r}, so no run could be repeated. Export the "
            "policy's deterministic action"
        )


class _Model:
    def __init__(self, content: bytes, memory_bytes: int) -> None:
        model = _checked(content)
        self.metadata = {each.key: each.value for each in model.metadata_props}
        del model.metadata_props[:]  # the runtime can be told to take its settings from there
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4
        options.add_session_config_entry("session.load_model_format", "ONNX")
        options.add_session_config_entry("session.use_env_allocators", "1")
        arena = onnxruntime.OrtAllocatorType.ORT_ARENA_ALLOCATOR
        onnxruntime.create_and_register_allocator(
            onnxruntime.OrtMemoryInfo("Cpu", arena, 0, onnxruntime.OrtMemType.DEFAULT),
            onnxruntime.OrtArenaCfg({"max_mem": memory_bytes}),
        )
        # Folding would compute tensors of any size outside that arena.
        self.session = onnxruntime.InferenceSession(
            model.SerializeToString(),
            options,
            providers=["CPUExecutionProvider"],
            disabled_optimizers=["ConstantFolding"],
        )
        self.session.disable_fallback()
        self.canonical = model.graph.SerializeToString(deterministic=True)

    def description(self) -> dict[str, Any]:
        def ports(found: list[Any]) -> list[tuple[str, str, list[Any]]]:
            return [(port.name, port.type, list(port.shape or ())) for port in found]

        return {
            "metadata": self.metadata,
            "inputs": ports(self.session.get_inputs()),
            "outputs": ports(self.session.get_outputs()),
            "digest": hashlib.sha256(self.canonical).hexdigest(),
        }

    def run(self, inputs: dict[str, Any], names: list[str], most_numbers: int) -> list[Any]:
        """Axis 0 of each input, and of each output, is the row."""
        rows = []
        for values in zip(*inputs.values(), strict=True):
            outputs = self.session.run(names, dict(zip(inputs, values, strict=True)))
            if sum(output.size for output in outputs) > most_numbers:
                raise RefusalError(f"its outputs hold more than {most_numbers:,} numbers")
            rows.append(outputs)
        return [np.array(column) for column in zip(*rows, strict=True)]


def _limit_memory(more_bytes: int) -> None:
    """On Linux, for all that the process takes from here on. Elsewhere the arena's limit holds."""
    with contextlib.suppress(ImportError, OSError, ValueError):
        import resource

        with open("/proc/self/statm") as status:  # noqa: PTH123
            limit = int(status.read().split()[0]) * resource.getpagesize() + more_bytes
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))


def _end_after(seconds: float) -> None:
    """Both timers work while the runtime holds the interpreter. 0 stops them."""
    if hasattr(signal, "setitimer"):
        signal.setitimer(signal.ITIMER_PROF, seconds)
    elif seconds:
        faulthandler.dump_traceback_later(seconds, exit=True)
    else:
        faulthandler.cancel_dump_traceback_later()


def _cause(error: Exception, memory_bytes: int) -> str:
    if isinstance(error, RefusalError):
        return str(error)
    if isinstance(error, MemoryError) or any(sign in str(error).lower() for sign in _OUT_OF_MEMORY):
        return f"it needs more than the limit of {memory_bytes / 1e6:,.0f} MB of memory"
    return f"onnxruntime can't run it: {' '.join(str(error).split())[:300].rstrip('.')}"


def main() -> None:
    requests, answers = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints stays out of the answers
    if hasattr(signal, "SIGPROF"):  # the parent's way with it is inherited
        signal.signal(signal.SIGPROF, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGPROF])
    request, limits = pickle.load(requests)
    _limit_memory(limits["memory_bytes"])
    model, allowed = None, limits["burst_seconds"]
    while True:
        began = time.process_time()
        _end_after(allowed)
        try:
            if model is None:
                model = _Model(request, limits["memory_bytes"])
                answer: tuple[Any, str | None] = model.description(), None
            else:
                inputs, names = request
                answer = model.run(inputs, names, limits["numbers"]), None
        except Exception as error:
            answer = None, _cause(error, limits["memory_bytes"])
        _end_after(0)
        unused = max(allowed - (time.process_time() - began), 0)
        pickle.dump(answer, answers)
        answers.flush()
        try:
            request = pickle.load(requests)
        except EOFError:
            return
        rows = len(next(iter(request[0].values())))
        allowed = min(unused + rows * limits["step_seconds"], limits["burst_seconds"])


if __name__ == "__main__":
    main()
