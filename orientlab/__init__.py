"""OrientLab for notebooks and scripts: `orientlab.plot.views(orientlab.run(snr="1/32"))`."""

from typing import TYPE_CHECKING

from orient_core.errors import InputError
from orient_core.runtime.facade import load_on_use
from orient_core.version import __version__

if TYPE_CHECKING:
    from orient_core.analysis.result import Result
    from orient_core.collect import Status
    from orient_core.settings import Settings
    from orient_core.solvers.interface import Problem
    from orient_core.solvers.own import register_solver
    from orient_ui.diagnose.file_findings import Findings, Grids
    from orientlab import plot
    from orientlab._collecting import simulate, watch
    from orientlab._diagnosing import diagnose
    from orientlab._running import run
    from orientlab._standings import Standings
    from orientlab._sweeping import load, race, sweep

__all__ = [
    "Findings",
    "Grids",
    "InputError",
    "Problem",
    "Result",
    "Settings",
    "Standings",
    "Status",
    "__version__",
    "diagnose",
    "load",
    "plot",
    "race",
    "register_solver",
    "run",
    "simulate",
    "sweep",
    "watch",
]

__getattr__, __dir__ = load_on_use(__name__)
