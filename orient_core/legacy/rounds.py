"""Single rounds of refinement, and draws about peaks."""

import numpy as np

from orient_core.data import Array
from orient_core.refine.placing import GridPlacer, PeakPlacer, Priors
from orient_core.refine.placing.climbing import Peaks
from orient_core.refine.placing.grid import ViewPrior
from orient_core.refine.placing.peaks import Posterior
from orient_core.refine.refinement import FEWEST_IMAGES, refine
from orient_core.runtime.control import Tick, no_tick
from orient_core.volume.alignment import Alignment
from orient_core.volume.estimate import Draws

__all__ = ["FEWEST_IMAGES", "draw_near", "polish_round", "refine", "search_round"]


def search_round(
    alignment: Alignment, priors: Priors, rng: np.random.Generator, tick: Tick = no_tick
) -> float:
    """Draw every pose anew. Returns the log likelihood per image, each judged by the map of the others."""
    placer = GridPlacer(alignment.spectra, alignment.estimate, alignment.precision, priors, rng)
    return float(placer.sweep(alignment, tick).mean())


def polish_round(
    alignment: Alignment, priors: Priors, rng: np.random.Generator, tick: Tick = no_tick
) -> None:
    """Move every pose to a peak of its likelihood."""
    PeakPlacer(alignment.spectra, alignment.estimate, alignment.precision, priors, rng).sweep(alignment, tick)


def draw_near(peaks: Peaks, image: Array, views: ViewPrior, quantiles: Array, normals: Array) -> Draws:
    """Each image's heaviest peak, then pairs of opposite draws about its peaks."""
    return Posterior(peaks, image, views).draw(quantiles, normals)
