"""How well poses fit their images, judged without any truth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from orient_core.data import Array, Rotations, ShiftsInPixels, Stack
from orient_core.geometry.symmetry import Group
from orient_core.limits import MIN_K
from orient_core.refine.placing import GridPlacer, Priors, even_views
from orient_core.refine.search.numbers import FINE, SHELL, SIGNIFICANT, USUAL_IMAGES
from orient_core.runtime.control import Tick, no_tick, part
from orient_core.runtime.parallel import serial_blas
from orient_core.runtime.streams import stream
from orient_core.volume.alignment import Alignment, Place
from orient_core.volume.estimate import Draws, point_estimate
from orient_core.volume.projector import Projector
from orient_core.volume.spectra import disc, particle_window, reduce_images

_FOLDS = 6
# The squared Frobenius distance at 25°, which is over twice the step of the search grid.
_NEAR = 4 * (1 - np.cos(np.radians(25)))
# The quietest shell of the residual is noise alone, and by chance a little below its true level.
_QUIETEST_MARGIN = 1.1


@dataclass(frozen=True)
class Fit:
    """Each image of a sample is judged against the map made from the others at their given poses."""

    support: float
    """The mean posterior probability that a pose lies within 25° of the given one; 0.004 by chance."""
    expected_mse: float
    """The MSE of the given poses that the posteriors expect. The search grid keeps it above about 0.02."""
    gain: float
    """Nats an image by which its reprojection beats the mean image. Near 0, the poses say nothing."""
    explained: float
    """The share of the images' variation beyond their noise that the map explains; near 1 if it is right."""


def measure_fit(
    stack: Stack, rotations: Rotations, shifts: ShiftsInPixels | None = None, tick: Tick = no_tick
) -> Fit:
    """For (K, 3, 3) poses and (K, 2) shifts in pixels. It takes at most 1,000 images, whatever K."""
    rng = stream(0, "fit")
    window = particle_window(stack.images)
    rows = rng.permutation(len(stack))[:USUAL_IMAGES]
    wide = reduce_images(stack.images, window, 2 * FINE, rows)
    given = point_estimate(rotations[rows], None if shifts is None else shifts[rows] / window)
    with serial_blas():
        alignment = Alignment(wide.crop(FINE), given, _FOLDS, part(tick, 0, 0.3))
        support, expected_mse = _test_poses(alignment, rng, part(tick, 0.3, 1))

    # The origin is left out: it is the same in every view.
    spread = np.var(alignment.spectra.values[:, 1:], axis=0)
    residual = alignment.variance[alignment.disc.shells[1:]]
    noise = min(wide.noise_variance(), _QUIETEST_MARGIN * float(residual.min()))
    gain = float(np.sum(np.log(np.maximum(spread, 1e-20) / residual)))
    # Variation within a few standard errors of the noise is nothing to explain.
    possible = max(float(np.sum(spread - noise)), SIGNIFICANT * noise * np.sqrt(len(spread) / len(rows)))
    return Fit(support, expected_mse, gain, float(np.clip(np.sum(spread - residual) / possible, 0, 1)))


@serial_blas()
def left_out_gain(
    stack: Stack, rotations: Rotations, shifts: ShiftsInPixels | None, classes: Array, groups: Sequence[Group]
) -> float:
    """`Fit.gain` on a finer map, which tells good poses from better ones. Classes count from 1."""
    rows = stream(0, "fit").permutation(len(stack))[:USUAL_IMAGES]
    window = particle_window(stack.images)
    spectra = reduce_images(stack.images, window, SHELL, rows)
    given = point_estimate(rotations[rows], None if shifts is None else shifts[rows] / window)
    plane = disc(spectra.size)
    gain = 0.0
    spread = plane.shell_means(np.var(spectra.values, axis=0)) + 1e-20
    for number, group in enumerate(groups, 1):
        if len(own := np.flatnonzero(classes[rows] == number)) >= MIN_K:
            residual = Alignment(spectra[own], given[own], _FOLDS, group=group).variance
            gain += len(own) / len(rows) * float(np.sum(np.log(spread / residual)[plane.shells[1:]]))
    return max(gain, 0.0)


def _test_poses(alignment: Alignment, rng: np.random.Generator, tick: Tick) -> tuple[float, float]:
    """The support and the expected MSE, from a round that searches every pose but moves none."""
    given = alignment.estimate
    grid = GridPlacer(alignment.spectra, given, alignment.precision, Priors(even_views, 0.0), rng)
    support, expected = np.zeros((2, len(alignment.spectra)))

    def placer(projector: Projector) -> Place:
        place = grid(projector)

        def judge(rows: slice) -> Draws:
            found = place(rows)
            distances = np.sum((found.rotations - given.rotations[rows, None]) ** 2, axis=(2, 3))
            support[rows] = np.sum(found.weights * (distances < _NEAR), axis=1)
            expected[rows] = np.sum(found.weights * distances, axis=1)
            return given.draws[rows]

        return judge

    alignment.sweep(placer, tick)
    return float(support.mean()), float(expected.mean())
