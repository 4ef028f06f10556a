"""For `ORIENTLAB_SOLVERS`: BSGD, but a run on K images waits while the file `hold-K` is in OrientLab's home.

A test can so catch a sweep part of the way through, however fast or slow the machine is.
"""

import time

import orientlab
from orient_core.runtime.resources import data_home
from orient_core.solvers.registry import SOLVERS


def held(problem):
    while (data_home() / f"hold-{len(problem.start)}").exists():
        problem.tick(0)
        time.sleep(0.02)
    return SOLVERS["resync-bsgd"].solve(problem)


orientlab.register_solver("held", held)
