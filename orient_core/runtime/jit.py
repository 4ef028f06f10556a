"""How the project compiles its loops: serial, without the GIL, and cached on disk where that is possible."""

import logging
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache

FIRST_RUN = "OrientLab is compiling for this machine. That takes up to a minute, and happens only once."

inlined: Any = njit(inline="always", fastmath=True, error_model="numpy")


_first_run = threading.Event()


def is_compiling() -> bool:
    """Whether a first run waits for the compiler now."""
    return _first_run.is_set() and _OptionalCache.waiting > 0


class _OptionalCache(FunctionCache):
    waiting = 0
    """The kernels that are being compiled. numba's own lock guards the count."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        found = super().load_overload(signature, context)
        if found is None:
            _OptionalCache.waiting += 1
            # One more kernel beside cached ones takes only a moment.
            if not (_first_run.is_set() or any(Path(self.cache_path).glob("*.nbi"))):
                _first_run.set()
                logging.getLogger("orientlab").warning(FIRST_RUN)
        return found

    def save_overload(self, signature: Any, compiled: Any) -> None:
        _OptionalCache.waiting -= 1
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
