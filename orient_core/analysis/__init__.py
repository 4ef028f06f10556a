"""What a run or a pose file comes to: the one value behind the screen, the verdict and every file."""

from orient_core.analysis.analysis import Analysis
from orient_core.analysis.result import Result

__all__ = ["Analysis", "Result"]
