"""Common lines from images."""

import numpy as np

from orient_core.data import Array, Images, Lines
from orient_core.limits import MAX_K, MIN_BOX
from orient_core.lines.blocks import BLOCK, DEALS, LineBlocks, lines_in_blocks
from orient_core.lines.features import Features, paper_features, pca_features
from orient_core.lines.search import search_lines
from orient_core.runtime.arguments import as_choice, as_integer, as_ray_count
from orient_core.runtime.arrays import as_array
from orient_core.runtime.control import Tick, no_tick, part

# Up to so many features, so many rays of a half circle are tried against each other.
_COARSE_RAYS = ((20, 24), (26, 32), (np.inf, 48))
# With so many partners, searching for an image's lines takes as long as describing its rays.
_EQUAL_PARTNERS = 1500
_DETECTORS = {"pca": pca_features, "paper": paper_features}


def detect_lines(images: Images, detector: str = "pca", n_theta: int = 360, tick: Tick = no_tick) -> Lines:
    """Find the common line of every pair of images.

    Args:
        images: (K, n, n) centred images with white noise, indexed [image, y, x].
        detector: `pca`, or `paper` for the paper's weighted correlation; in any case.
        n_theta: The number of rays in each image; even.
        tick: Called with the fraction done.

    Returns:
        (K, K) int16. Entry [i, j] is the ray of image i that it shares with image j; the diagonal is −1.

    Raises:
        InputError: The images are not a finite stack of squares, or another argument is not allowed.
    """
    images = as_array(images, "images", ("K", "n", "n")).astype(np.float32, copy=False)
    as_integer(len(images), "The number of images", 2, MAX_K)
    as_integer(images.shape[-1], "The width of the images", MIN_BOX, 2**15)
    describe = _DETECTORS[as_choice(detector, "detector", _DETECTORS)]
    split = _EQUAL_PARTNERS / (_EQUAL_PARTNERS + len(images))
    return _search(describe(images, as_ray_count(n_theta), part(tick, 0, split)), part(tick, split, 1))


def detect_in_blocks(
    images: Images, detector: str, n_theta: int, rng: np.random.Generator, tick: Tick
) -> LineBlocks:
    split = _EQUAL_PARTNERS / (_EQUAL_PARTNERS + DEALS * BLOCK)
    features = _DETECTORS[detector](images, n_theta, part(tick, 0, split))

    def find(rows: Array, tick: Tick) -> Lines:
        return _search(Features(features.values[rows], features.even), tick)

    return lines_in_blocks(len(images), find, rng, part(tick, split, 1))


def _search(features: Features, tick: Tick) -> Lines:
    # More features mean finer detail, narrower peaks, and so a finer first grid.
    coarse = next(rays for most, rays in _COARSE_RAYS if features.values.shape[1] <= most)
    return search_lines(features, coarse, tick)
