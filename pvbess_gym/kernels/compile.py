"""The decorator that compiles a kernel, with a cache that notices edits to what it calls."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba
import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

# With NUMBA_DISABLE_JIT=1, kernels run as plain Python, where a debugger can step through them.
COMPILES = not vars(numba.config)["DISABLE_JIT"]


@cache
def _digest(folder: Path) -> str:
    """A hash of the shared kernels, and of the files in `folder` that define kernels."""
    shared = sorted(Path(__file__).parent.glob("*.py"))
    local = [
        path for path in sorted(folder.glob("*.py")) if b"kernels.compile" in path.read_bytes()
    ]
    return hashlib.sha256(b"".join(path.read_bytes() for path in shared + local)).hexdigest()[:12]


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(**options: Any) -> Callable[[F], F]: ...
def kernel(function: F | None = None, /, **options: Any) -> F | Callable[[F], F]:
    """Compile with `numba.njit` and its `options`, as `@kernel` or `@kernel(fastmath=True)`.

    A kernel may call those in this package and those in its own folder.
    """

    def compile_(python: F) -> F:
        if not COMPILES:
            return np.errstate(all="ignore")(python)  # compiled code overflows in silence too
        settings = {"error_model": "numpy", **options}
        # Numba checks only the function's own file, but it names its cache after the function.
        python.__qualname__ += "_" + _digest(Path(inspect.getfile(python)).parent)
        try:
            return cast(F, numba.njit(python, cache=True, **settings))
        except RuntimeError:  # no folder is writable
            return cast(F, numba.njit(python, **settings))

    return compile_ if function is None else compile_(function)


# For code that runs at every step and allocates nothing. Reference counts on its array arguments
# would cost more than the arithmetic.
hot_kernel = kernel(_nrt=False, forceinline=True)


def linked(function: Callable[..., Any], *arguments: Any) -> Callable[..., Any]:
    """A kernel's code for arguments of just these types, which it no longer checks.

    Resolving the types at each call would take most of a step.
    """
    if not COMPILES:
        return function
    dispatcher: Any = function
    types = tuple(map(dispatcher.typeof_pyval, arguments))
    return cast(Callable[..., Any], dispatcher.compile(types))
