"""What a run or a pose file comes to: the one value behind the screen, the verdict and every file."""

from typing import TYPE_CHECKING

from orient_core.runtime.facade import load_on_use

if TYPE_CHECKING:
    from orient_core.analysis.analysis import Analysis
    from orient_core.analysis.result import Result

__all__ = ["Analysis", "Result"]

__getattr__, __dir__ = load_on_use(__name__)
