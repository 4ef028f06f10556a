"""Run many settings: plan them from TOML, share their stages, and keep each result as it comes."""

from orient_core.sweep.answers import answer_sweep
from orient_core.sweep.plan import Sweep
from orient_core.sweep.proposals import importances
from orient_core.sweep.runner import estimate_sweep, run_sweep
from orient_core.sweep.space import Search
from orient_core.sweep.study import Study
from orient_core.sweep.table import Row, read_results, results_text
from orient_core.sweep.toml_file import read_sweep, sweep_text

__all__ = [
    "Row",
    "Search",
    "Study",
    "Sweep",
    "answer_sweep",
    "estimate_sweep",
    "importances",
    "read_results",
    "read_sweep",
    "results_text",
    "run_sweep",
    "sweep_text",
]
