"""Place images against one map: on a grid of poses, on its peaks, or as junk. Nothing here decides anything.

The search, polishing, the model and the check of a pose file all place their images with this.
"""

from orient_core.refine.placing.placers import GridPlacer, PeakPlacer, Priors, place_against
from orient_core.refine.placing.views import even_views

__all__ = ["GridPlacer", "PeakPlacer", "Priors", "even_views", "place_against"]
