"""The class averages of the gauntlet's clumped sets."""

from pathlib import Path

from benchmarks.gauntlet.sets import set_folder
from orient_core import run
from orient_core.average.averages import Averages
from orient_core.data import Array, DensityMap
from orient_core.io import write_map
from orient_core.io.star import Table
from orient_core.runtime.cache import StageCache

_CLASSES = 48


def averages_folder(seed: int) -> Path:
    """A clumped set's folder, with class_averages.star and its stack. They are made when first asked for."""
    folder = set_folder(f"clumped-{seed}")
    if not (folder / "class_averages.star").exists():
        images = str(folder / "particles.star")
        found = run(
            images=images, averages=_CLASSES, solver="eig", n_theta=24, watch=False, cache=StageCache()
        ).averages
        assert found is not None
        write_averages(folder, found)
    return folder


def write_averages(folder: Path, found: Averages) -> None:
    """All classes with their shares, junk included, as RELION's 2D classification leaves them."""
    write_map(folder / "classes.mrcs", DensityMap(found.images, found.pixel_size))
    columns: dict[str, list[str] | Array] = {
        "rlnReferenceImage": [f"{row + 1:06}@classes.mrcs" for row in range(len(found))],
        "rlnClassDistribution": found.counts / found.counts.sum(),
    }
    (folder / "class_averages.star").write_text(Table("").updated(columns).text())
