"""What else a particle picker finds: junk in place of a particle, and neighbours beside it."""

import numpy as np
from scipy.ndimage import shift
from scipy.special import expit

from orient_core.data import Array, Images
from orient_core.imaging.particle import measure_particle
from orient_core.runtime.streams import stream
from orient_core.terms import JUNK_KINDS

JUNK = 0
"""The class of an image that shows no particle. Species count from 1."""
_ICE, _BLOB, _EDGE, _BROKEN, _OFF_CENTRE = range(5)
_PURE_KINDS = (_ICE, _BLOB, _EDGE), (_BROKEN,), (_OFF_CENTRE,)
# What each choice draws from, in equal parts. The last is all of them.
_DRAWN = dict(zip(JUNK_KINDS, (*_PURE_KINDS, sum(_PURE_KINDS, ())), strict=True))

# In boxes, and in the peak of a typical projection.
_BLOB_WIDTHS, _BLOB_PEAKS, _EDGE_WIDTH, _EDGE_PEAKS = (0.05, 0.16), (0.7, 2.0), 0.015, (0.3, 1.0)
# A neighbour's distance in radii of the particle: from touching to nearly.
_DISTANCES = (1.9, 2.4)
# The same for the particle beside a bad pick, which is too far off for a search of shifts.
_MISSES = (1.0, 1.6)


def draw_classes(count: int, junk: float, second_share: float, seed: int) -> Array:
    """(K,) 0 for junk, 1 for the first species and 2 for the second. A longer draw extends a shorter one."""
    is_junk, is_second = (stream(seed, "classes").random((count, 2)) < (junk, second_share)).T
    return np.where(is_junk, JUNK, 1 + is_second)


def make_clutter(
    particles: Images,
    classes: Array,
    neighbours: int,
    seed: int,
    rows: Array | None = None,
    junk_kind: str = "plain",
) -> Images:
    """To add to centred projections: neighbours, and junk of that kind in place of a particle.

    It is for the images at `rows`, by default all. The neighbours are drawn from `particles`.
    """
    rows = np.arange(len(particles)) if rows is None else rows
    box, clutter = particles.shape[-1], np.zeros((len(rows), *particles.shape[1:]), np.float32)
    peak = float(np.median(particles[:100].max(axis=(1, 2))))
    y, x = (np.mgrid[:box, :box] - box // 2) / box
    kinds, radius = _DRAWN[junk_kind], measure_particle(particles).radius
    for row in np.flatnonzero(classes[rows] == JUNK).tolist():
        rng = stream(seed, "junk", int(rows[row]))
        kind = kinds[rng.integers(len(kinds))]
        across, up = rng.uniform(-0.12, 0.12, 2)
        angle = rng.uniform(0, 2 * np.pi)
        along = x * np.cos(angle) + y * np.sin(angle)
        if kind == _BLOB:
            squares = ((x - across) ** 2 + (y - up) ** 2) / rng.uniform(*_BLOB_WIDTHS) ** 2
            clutter[row] = peak * rng.uniform(*_BLOB_PEAKS) * np.exp(-squares / 2)
        elif kind == _EDGE:
            step = expit((along - across) / _EDGE_WIDTH)
            clutter[row] = peak * rng.uniform(*_EDGE_PEAKS) * (step - step.mean())
        elif kind == _BROKEN:
            clutter[row] = particles[rng.integers(len(particles))] * expit(along / _EDGE_WIDTH)
        elif kind == _OFF_CENTRE:
            offset = radius * rng.uniform(*_MISSES) * np.array([np.sin(angle), np.cos(angle)])
            clutter[row] = shift(particles[rng.integers(len(particles))], np.rint(offset), order=0)
    for row in range(len(rows) * bool(neighbours)):
        rng = stream(seed, "neighbours", int(rows[row]))
        for angle in (
            2 * np.pi * (rng.random() + (np.arange(neighbours) + rng.random(neighbours) / 2) / neighbours)
        ):
            offset = radius * rng.uniform(*_DISTANCES) * np.array([np.sin(angle), np.cos(angle)])
            clutter[row] += shift(particles[rng.integers(len(particles))], np.rint(offset), order=0)
    return clutter
