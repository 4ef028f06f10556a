"""Place images against a map by maximum likelihood. `volume` makes the map. None of this is in the paper.

Image i has Fourier coefficients y_i(k). At a pose R and a shift t the map V predicts
a_i · exp(−2πi k·t) · V̂(R k), with a_i the image's contrast. The noise is Gaussian and independent between
frequencies, with variance `σ²(|k|) / w_i`. So, over half of the Fourier plane::

    log p(y_i | R, t, V) = −w_i Σ_k |y_i(k) − a_i exp(−2πi k·t) V̂(R k)|² / σ²(|k|) + const,

and refinement maximises the marginal likelihood Σ_i log ∫ p(y_i | R, t, V) p(R) p(t) dR dt.

The marginal likelihood is that of Sigworth (J. Struct. Biol. 122, 1998). The noise and signal spectra and
the Wiener filter follow Scheres (J. Mol. Biol. 415, 2012). Expectation–maximisation is stochastic, as in
Celeux and Diebolt (Comput. Stat. Q. 2, 1985): a few poses drawn from each posterior stand for all of it. The
search turns images in the Fourier–Bessel basis of Zhao and Singer (J. Opt. Soc. Am. A 30, 2013).
"""

from typing import TYPE_CHECKING

from orient_core.runtime.facade import load_on_use

if TYPE_CHECKING:
    from orient_core.geometry.registration import register_agreeing
    from orient_core.geometry.resampling import resize
    from orient_core.imaging.fsc import ShellCorrelation, correlate_shells
    from orient_core.refine.fit import Fit, measure_fit
    from orient_core.refine.refinement import FEWEST_IMAGES, refine
    from orient_core.simulate.bound import cramer_rao_bound
    from orient_core.volume.maps import flip_map, move_map, reproject, slide_onto
    from orient_core.volume.reconstruction import Reconstruction, reconstruct

__all__ = [
    "FEWEST_IMAGES",
    "Fit",
    "Reconstruction",
    "ShellCorrelation",
    "correlate_shells",
    "cramer_rao_bound",
    "flip_map",
    "measure_fit",
    "move_map",
    "reconstruct",
    "refine",
    "register_agreeing",
    "reproject",
    "resize",
    "slide_onto",
]

__getattr__, __dir__ = load_on_use(__name__)
