"""How the project compiles its loops: serial, without the GIL, and cached on disk where that is possible."""

from contextlib import suppress
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache

inlined: Any = njit(inline="always", fastmath=True, error_model="numpy")


class _OptionalCache(FunctionCache):
    def save_overload(self, signature: Any, compiled: Any) -> None:
        # A full disk or quota only costs the next process the time to compile.
        with suppress(OSError):
            super().save_overload(signature, compiled)


def kernel(function: Any, fastmath: bool = True) -> Any:
    compiled: Any = njit(nogil=True, fastmath=fastmath, error_model="numpy")(function)
    # numba raises this where it finds no folder that it may write to, as in a read-only install.
    with suppress(RuntimeError):
        compiled._cache = _OptionalCache(function)
    return compiled


def strict_kernel(function: Any) -> Any:
    """For data that may hold NaN, which fast arithmetic assumes away."""
    return kernel(function, fastmath=False)
