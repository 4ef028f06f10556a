"""What refinement believes about how the viewing directions are spread."""

import numpy as np

from orient_core.data import Array
from orient_core.geometry.symmetry import IDENTITY, Group, expand_directions
from orient_core.refine.placing.grid import ViewPrior, hemisphere

# Views are counted at directions 8° apart, and smoothed over about 11°.
_ANCHORS = hemisphere(np.radians(8))[:, :, 2].astype(np.float32)
_CONCENTRATION = 25.0
# Imaginary even views, as a share and a number, keep a few images from closing any direction for good.
_EVEN_SHARE = 0.1
_EVEN_COUNT = 50


def even_views(directions: Array) -> Array:
    """The prior that favours no direction. It does not force even views either: the images decide."""
    return np.zeros(len(directions))


def learn_views(found: Array, group: Group = IDENTITY) -> ViewPrior:
    """The prior that expects views near the (K, 3) directions already found. Opposite views count alike."""
    found = expand_directions(found, group, max(len(found), len(_ANCHORS) * int(_CONCENTRATION)))
    smoothing = np.exp(_CONCENTRATION * (np.abs(_ANCHORS @ _ANCHORS.T) - 1))
    counts = smoothing @ np.bincount(_nearest(found), minlength=len(_ANCHORS)) / smoothing.mean(axis=1)
    even = _EVEN_SHARE * len(found) + _EVEN_COUNT
    logs = np.log((counts + even) / (len(found) + even))
    return lambda directions: logs[_nearest(directions)]


def _nearest(directions: Array) -> Array:
    return np.argmax(np.abs(directions @ _ANCHORS.T), axis=-1)
