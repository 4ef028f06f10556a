"""Small RELION projects of simulated particles, with their true poses."""

import mrcfile
import numpy as np

from orient_core import Settings
from orient_core.imaging.ctf import CTF_COLUMNS
from orient_core.io.star import Table
from orient_core.pipeline.exposing import Exposure
from orient_core.pipeline.inputs import load_map, true_rotations
from orient_core.runtime.control import no_tick


def write_project(folder, count, grey=1.0, pixel_size=None, columns=None, **changes):
    """Writes particles.star and particles.mrcs into a new folder. Returns the table and the true poses."""
    settings = Settings(k=count, box=32, snr=1, ctf=True, shift=1).replace(**changes)
    truth = true_rotations(settings)
    exposure = Exposure(load_map(settings.map), None, truth, settings)
    folder.mkdir(parents=True)
    mrcfile.write(folder / "particles.mrcs", grey * exposure.make_all(no_tick))
    rows = {"rlnImageName": [f"{row + 1}@particles.mrcs" for row in range(count)]}
    rows["rlnImagePixelSize"] = np.full(count, pixel_size or exposure.pixel_size)
    if settings.ctf:
        rows |= zip(CTF_COLUMNS, exposure.imaging.ctf.T, strict=True)
    (folder / "particles.star").write_text(Table("particles").updated(rows | (columns or {})).text())
    return folder / "particles.star", truth
