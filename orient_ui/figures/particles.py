"""A user's own images, smoothed until the particles show."""

import numpy as np
from scipy.ndimage import gaussian_filter

from orient_core.analysis.result import Result
from orient_core.data import Array
from orient_core.geometry.resampling import framing_matrix
from orient_core.prepare.background import find_background
from orient_ui.figures import Figure
from orient_ui.figures.images import add_scale_bar, image_strips
from orient_ui.figures.solid import particle_share

# In diameters. Raw particles stand out of the noise only in detail this coarse.
_BLUR = 1 / 22
# In diameters: the particle with a little of what lies about it.
_FRAME = 1.6
_PIXELS = 64


def particle_strips(result: Result, across: int, raw: bool = False) -> Figure:
    """The first images, then the best 2D classes or else more images. `raw` adds them unsmoothed on top."""
    images = result.previews["noisy"]
    share = particle_share(result)
    noisy = find_background(images).noisy
    blur = _BLUR * share * images.shape[-1] * noisy
    smooth = gaussian_filter(images, (0, blur, blur))
    rows = {"prepared": images[:across]} if raw and noisy else {}
    rows["smoothed" if noisy else "prepared"] = smooth[:across]
    if result.averages and result.averages.kept.any():
        rows["2D classes"] = result.averages.images[result.averages.kept][:across]
    elif "denoised" in result.previews:
        rows["denoised"] = result.previews["denoised"][:across]
    elif len(smooth) > across and not raw:
        rows[""] = smooth[across : 2 * across]
    shown = min(_FRAME * share, 1)
    figure = image_strips({name: _framed(some, shown) for name, some in rows.items()})
    if mean := result.mean_image:
        add_scale_bar(figure, len(rows) - 1, shown * mean.width, "Å" if mean.in_angstrom else "pixels")
    return figure


def _framed(images: Array, share: float) -> Array:
    matrix = framing_matrix(images.shape[-1], float(share), min(_PIXELS, images.shape[-1]))
    return np.asarray(matrix @ images @ matrix.T)
