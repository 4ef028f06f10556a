"""A small map of a few hundred images, quick enough to make again whenever their poses change."""

import numpy as np

from orient_core.data import Array, Images, Rotations, ShiftsInPixels, Volume, even_sample
from orient_core.geometry.symmetry import IDENTITY, Group
from orient_core.volume.copies import add_copies
from orient_core.volume.projector import empty_sums, envelope, finish_sums, solve_map
from orient_core.volume.spectra import disc, particle_window, recentre, reduce_images

# A symmetric map is filled by this many images and copies of them, but takes no fewer images than the second.
_ENOUGH_SLICES, _FEWEST_IMAGES = 1000, 30
# The signal-to-noise ratio of a shell is taken to lie between these.
_SNR_RANGE = (1e-3, 10.0)


class Sketch:
    """Holds an even sample of at most `most` images, at the frequencies of a map `size` voxels wide.

    The map spans `window` pixels, by default the particle. Its filter is fixed by the images alone, so that
    maps at different poses differ by their poses only. It keeps the mean CTF.
    """

    def __init__(self, images: Images, size: int = 32, most: int = 400, window: int | None = None) -> None:
        self.rows = even_sample(np.arange(len(images)), most)
        self.window = window or particle_window(images[even_sample(self.rows, most // 2)])
        wide = reduce_images(images, self.window, 2 * size, self.rows)
        self._spectra = wide.crop(size)
        snr = np.clip(self._spectra.shell_power() / wide.noise_variance() - 1, *_SNR_RANGE)
        self._snr = np.append(snr, snr[-1])

    def sums(
        self,
        rotations: Rotations,
        shifts: ShiftsInPixels | None = None,
        group: Group = IDENTITY,
        some: slice | Array = slice(None),
    ) -> Array:
        """For the poses of all the images. `some` picks among those held."""
        plane, stride = disc(self._spectra.size), 1
        if len(group) > 1:
            stride = max(1, len(self.rows[some]) // max(_ENOUGH_SLICES // len(group), _FEWEST_IMAGES))
        rows, values = self.rows[some][::stride], self._spectra.values[some][::stride]
        values = (
            values.copy() if shifts is None else recentre(values, plane.points, shifts[rows] / self.window)
        )
        sums = empty_sums(plane.size)
        add_copies(
            sums,
            group,
            rotations[rows].astype(np.float32),
            plane.points,
            values,
            np.tile(plane.shares, (len(rows), 1)),
        )
        finish_sums(sums, None, group)
        return sums

    def solve(self, sums: Array, masked: bool = True) -> Volume:
        volume = solve_map(sums, self._snr).volume
        return volume * envelope(volume) if masked else volume
