"""Start the `orientlab` command so that Ctrl+C ends it without a traceback, even while it loads."""

import gc
import os
import signal
import sys
import threading
from typing import Any

_INTERRUPTED = 130
_LOADING_SECONDS = 2.0


def main() -> None:
    signal.signal(signal.SIGINT, _leave)
    # Idle BLAS threads would spin for 2²⁶ cycles, on a core that the work needs.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "18")
    # Loading makes many objects and no garbage, so the collector starts later, and leaves those alone.
    gc.disable()
    loaded = threading.Timer(_LOADING_SECONDS, _start_collecting)
    loaded.daemon = True
    loaded.start()
    from orient_ui.cli import main as command

    try:
        signal.signal(signal.SIGINT, _unwind)
        command()
    except BaseException:
        # A library may have turned the interrupt into an error of its own.
        if sys.unraisablehook is _leave:
            _leave()
        raise
    finally:
        signal.signal(signal.SIGINT, _leave)
        # Nor need the collector go through the compiler's objects on the way out.
        gc.freeze()


def _start_collecting() -> None:
    gc.freeze()
    gc.enable()


def _unwind(*_: Any) -> None:
    """The first Ctrl+C lets drafts be removed and workers be stopped. A second does not wait."""
    signal.signal(signal.SIGINT, _leave)
    # Inside a callback of the compiler an exception cannot rise, and would only be printed.
    sys.unraisablehook = _leave
    raise KeyboardInterrupt


def _leave(*_: Any) -> None:
    try:
        sys.stdout.flush()
    finally:
        os._exit(_INTERRUPTED)


if __name__ == "__main__":
    main()
