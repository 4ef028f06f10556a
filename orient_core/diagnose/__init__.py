"""Judge a run or a pose file without ground truth."""

from typing import TYPE_CHECKING

from orient_core.runtime.facade import load_on_use

if TYPE_CHECKING:
    from orient_core.diagnose.answers import answer
    from orient_core.diagnose.clumps import find_clumps
    from orient_core.diagnose.comparison import compare_poses
    from orient_core.diagnose.coverage import Coverage, measure_coverage
    from orient_core.diagnose.diagnosis import Diagnosis, diagnose_poses
    from orient_core.diagnose.directional import compare_halves, read_halves
    from orient_core.diagnose.fourier_sampling import Sampling
    from orient_core.diagnose.inspection import Inspection, inspect_poses
    from orient_core.diagnose.runs import diagnose_run
    from orient_core.diagnose.trust import Evidence

__all__ = [
    "Coverage",
    "Diagnosis",
    "Evidence",
    "Inspection",
    "Sampling",
    "answer",
    "compare_halves",
    "compare_poses",
    "diagnose_poses",
    "diagnose_run",
    "find_clumps",
    "inspect_poses",
    "measure_coverage",
    "read_halves",
]

__getattr__, __dir__ = load_on_use(__name__)
