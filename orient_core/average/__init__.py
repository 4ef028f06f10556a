"""2D classes by maximum likelihood: the images are sorted by what they show, aligned, and averaged.

The model is that of `refine`, with a few free images in place of the map's projections (Sigworth, J. Struct.
Biol. 122, 1998; Scheres and others, J. Mol. Biol. 348, 2005).
"""

from typing import TYPE_CHECKING

from orient_core.runtime.facade import load_on_use

if TYPE_CHECKING:
    from orient_core.average.averages import Averages
    from orient_core.average.classify import classify_images

__all__ = ["Averages", "classify_images"]

__getattr__, __dir__ = load_on_use(__name__)
