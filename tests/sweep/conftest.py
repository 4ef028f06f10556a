import pytest

from orient_core.data import DensityMap
from orient_core.geometry.resampling import resize
from orient_core.io import write_map
from orient_core.simulate.molecules import build_map
from orient_core.sweep.table import TIMES


@pytest.fixture(scope="session")
def write_small_map():
    def write(path, name="ribosome"):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_map(path, DensityMap(resize(build_map(name).data, 32), 4.0))
        return str(path)

    return write


@pytest.fixture(scope="session")
def untimed():
    """What must agree however a sweep is run."""
    return lambda rows: [
        (
            row.key,
            row.values,
            {name: x for name, x in row.figures.items() if name not in TIMES and x is not None},
        )
        for row in rows
    ]
