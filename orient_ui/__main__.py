"""Start the `orientlab` command so that Ctrl+C ends it without a traceback, even while it loads."""

import gc
import os
import signal
import sys
from typing import Any

_INTERRUPTED = 130
_OBJECTS_PER_COLLECTION = 20_000


def main() -> None:
    signal.signal(signal.SIGINT, _leave)
    # Loading makes many objects and no garbage, so collecting them often only takes time.
    # The older generations follow sooner, so that a night's run still frees its cycles.
    gc.set_threshold(_OBJECTS_PER_COLLECTION, 0, 0)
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
