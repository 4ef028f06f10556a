"""Find the orientations of cryo-EM images from their common lines: `run(snr="1/32", k=500).mse`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from orient_core.errors import InputError
from orient_core.version import __version__

if TYPE_CHECKING:
    from orient_core.analysis.result import Result
    from orient_core.pipeline.experiment import run
    from orient_core.runtime.control import Control
    from orient_core.settings import Settings

__all__ = ["Control", "InputError", "Result", "Settings", "__version__", "run"]

_HOMES = {
    "Control": "runtime.control",
    "run": "pipeline.experiment",
    "Result": "analysis.result",
    "Settings": "settings",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that importing one small module does not load the whole pipeline.
    if name in _HOMES:
        return getattr(import_module(f"orient_core.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
