"""Judge a run or a pose file without ground truth."""

from orient_core.diagnose.coverage import Coverage, measure_coverage
from orient_core.diagnose.diagnosis import Diagnosis, diagnose_poses, diagnose_run
from orient_core.diagnose.trust import Evidence

__all__ = ["Coverage", "Diagnosis", "Evidence", "diagnose_poses", "diagnose_run", "measure_coverage"]
