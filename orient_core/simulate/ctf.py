"""What a microscope and a particle picker do to a projection: a CTF and an offset."""

from dataclasses import dataclass

import numpy as np

from orient_core.data import Array
from orient_core.imaging.ctf import evaluate_ctf
from orient_core.imaging.fourier import filter_images, shift_phases
from orient_core.runtime.control import Tick, no_tick
from orient_core.runtime.streams import stream

DEFAULT_BOX_ANGSTROM = 360.0
"""The width of a box whose pixel size is unknown: about right for a ribosome."""


@dataclass(frozen=True, eq=False)
class Imaging:
    shifts: Array
    """(K, 2) where each particle now sits, as (x, y) in pixels from the centre."""
    ctf: Array | None
    """(K, 7) as `imaging.ctf.CTF_COLUMNS`."""
    pixel_size: float | None
    """Å: the one given, or the one that the CTF assumed."""

    def __getitem__(self, rows: Array) -> "Imaging":
        return Imaging(self.shifts[rows], None if self.ctf is None else self.ctf[rows], self.pixel_size)

    def transfer(self, batch: slice, box: int) -> Array | int:
        """The CTF of these images on the grid of a real FFT; 1 without one."""
        return 1 if self.ctf is None else evaluate_ctf(self.ctf[batch], box, self.pixel_size or 1)

    def apply(self, clean: Array, tick: Tick = no_tick) -> None:
        """Move and filter (K, n, n) float32 images in place."""
        box = clean.shape[-1]
        if self.ctf is not None or self.shifts.any():
            filter_images(
                clean, lambda rows: shift_phases(self.shifts[rows], box) * self.transfer(rows, box), tick
            )


def draw_imaging(
    count: int, box: int, shift: float, ctf: bool, pixel_size: float | None, seed: int
) -> Imaging:
    """The CTF is that of 300 kV, Cs 2.7 mm and 10% amplitude contrast, at 1 to 2.5 µm of defocus."""
    shifts = stream(seed, "shifts").uniform(-shift, shift, (count, 2))
    values = None
    size = pixel_size or DEFAULT_BOX_ANGSTROM / box
    if ctf:
        defocus, astigmatism, angle = (
            stream(seed, "ctf").uniform((1e4, 0, 0), (2.5e4, 250, 180), (count, 3)).T
        )
        microscope = np.tile([300.0, 2.7, 0.1, 0.0], (count, 1))
        values = np.column_stack([defocus + astigmatism, defocus - astigmatism, angle, microscope])
    return Imaging(shifts, values, size if ctf else pixel_size)
