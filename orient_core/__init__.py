"""Find the orientations of cryo-EM images from their common lines: `run(snr="1/32", k=500).mse`."""

from typing import TYPE_CHECKING

from orient_core.errors import InputError
from orient_core.runtime.facade import load_on_use
from orient_core.version import __version__

if TYPE_CHECKING:
    from orient_core.analysis.result import Result
    from orient_core.pipeline.experiment import run
    from orient_core.runtime.control import Control
    from orient_core.settings import Settings

__all__ = ["Control", "InputError", "Result", "Settings", "__version__", "run"]

__getattr__, __dir__ = load_on_use(__name__)
