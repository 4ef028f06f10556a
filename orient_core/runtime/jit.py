"""How the project compiles its loops: serial, without the GIL, and cached on disk."""

from typing import Any

from numba import njit

kernel: Any = njit(nogil=True, cache=True, fastmath=True, error_model="numpy")
inlined: Any = njit(inline="always", fastmath=True, error_model="numpy")
