import pytest

from orient_core.solvers.registry import SOLVERS


@pytest.fixture(autouse=True)
def forget_own_solvers():
    yield
    for name in [name for name, solver in SOLVERS.items() if solver.own]:
        del SOLVERS[name]
