"""Replace each image by the mean of itself and its aligned nearest views."""

import numpy as np

from orient_core.data import Array
from orient_core.denoise.diffusion import diffusion_neighbours
from orient_core.denoise.neighbours import Neighbours, nearest_views
from orient_core.denoise.steerable import steerable_pca
from orient_core.runtime.control import Tick, no_tick, part
from orient_core.runtime.jit import kernel
from orient_core.runtime.parallel import map_batches

_COMPONENTS = 200
_CLASS_SHARE, _MAX_CLASS, _MIN_EDGES = 0.008, 40, 8


def class_average(images: Array, rng: np.random.Generator, tick: Tick = no_tick) -> Array:
    """(K, n, n) class averages, each in its own image's pose."""
    return average(images, find_classes(images, rng, part(tick, 0, 0.7)), part(tick, 0.7, 1))


def find_classes(images: Array, rng: np.random.Generator, tick: Tick = no_tick) -> Neighbours:
    """Classes grow with K, so that they span about the same few degrees of the sphere."""
    count = len(images)
    members = int(np.clip(_CLASS_SHARE * count, 2, _MAX_CLASS))
    edges = min(max(members, _MIN_EDGES), count - 1)
    coefficients = steerable_pca(images, _COMPONENTS, part(tick, 0, 0.2))
    graph = nearest_views(coefficients, edges, part(tick, 0.2, 0.8))
    return diffusion_neighbours(graph, members, rng, part(tick, 0.8, 1))


def average(images: Array, classes: Neighbours, tick: Tick = no_tick) -> Array:
    averages = images.copy()

    def work(batch: slice) -> None:
        _add_turned(images, classes.members[batch], classes.angle[batch], averages[batch])
        averages[batch] /= classes.members.shape[1] + 1

    map_batches(work, len(images), 16, tick)
    return averages


@kernel
def _add_turned(images: Array, index: Array, angle: Array, out: Array) -> None:
    """Add the mirrored and turned members to each image.

    Nearest-pixel look-up keeps the noise white, as the detectors expect; its blur is far below a class's own.
    """
    count, box = len(images), images.shape[1]
    centre = np.float32(box // 2)
    for i in range(len(index)):
        for member in range(index.shape[1]):
            image = images[index[i, member] % count]
            flip = np.float32(-1 if index[i, member] >= count else 1)
            cos, sin = np.float32(np.cos(angle[i, member])), np.float32(np.sin(angle[i, member]))
            for row in range(box):
                y = np.float32(row) - centre
                for column in range(box):
                    x = np.float32(column) - centre
                    # Corners that turn out of the box wrap round, and so keep their share of noise.
                    u = int(cos * x + sin * y + centre + np.float32(box + 0.5)) - box
                    v = int(flip * (cos * y - sin * x) + centre + np.float32(box + 0.5)) - box
                    out[i, row, column] += image[v - box if v >= box else v, u - box if u >= box else u]
