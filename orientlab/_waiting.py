"""Wait for long work under a progress bar, and stop it on an interrupt."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import TypeVar

from tqdm import tqdm

from orient_core.runtime.control import Control

T = TypeVar("T")
Show = Callable[[str, float], None]
"""Takes what is being done, and the fraction of it that is done."""

_POLL_SECONDS = 0.1
_QUIET_SECONDS = 1.0


def wait_for(work: Callable[[Show], T], control: Control, progress: bool | None) -> T:
    """The work has a thread of its own, as an interrupt inside a kernel or the compiler would corrupt it."""
    if progress is None:
        progress = "ipykernel" in sys.modules or sys.stderr.isatty()
    state = ("starting", 0.0)

    def show(doing: str, fraction: float) -> None:
        nonlocal state
        state = (doing, fraction)

    look = "{desc} {percentage:3.0f}%|{bar:30}| {elapsed}"
    bar = tqdm(
        total=1.0, bar_format=look, delay=_QUIET_SECONDS, miniters=0, leave=False, disable=not progress
    )
    with _interrupt_deferred(control), bar, ThreadPoolExecutor(1, "orientlab-call") as thread:
        try:
            future = thread.submit(work, show)
            while not wait([future], _POLL_SECONDS).done:
                doing, fraction = state
                bar.set_description_str(f"{doing:12}", refresh=False)
                bar.n = min(fraction, 1.0)
                bar.update(0)
        except BaseException:
            # Leaving the pool waits for the work, whatever ended the watch.
            control.stop()
            raise
    return future.result()


@contextmanager
def _interrupt_deferred(control: Control) -> Iterator[None]:
    """Let an interrupt stop the work, and raise it afterwards.

    Raised at once, it could land while the thread starts or a lock is held, and leave the work running.
    """
    usual = signal.default_int_handler
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) != usual:
        yield
        return

    def stop(*_: object) -> None:
        # A second interrupt is not deferred.
        signal.signal(signal.SIGINT, usual)
        control.stop()

    signal.signal(signal.SIGINT, stop)
    try:
        yield
    finally:
        interrupted = signal.signal(signal.SIGINT, usual) is not stop
    if interrupted:
        raise KeyboardInterrupt
