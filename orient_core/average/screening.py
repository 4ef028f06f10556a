"""Junk among class averages that come without their images, as a whole 2D classification leaves them.

All views of a molecule have one mass, also those that are blurred or look as plain as ice. Junk has any.
"""

import numpy as np
from scipy.special import ndtri

from orient_core.average.shapes import intricate_shares
from orient_core.data import Array, Images

# Of the signal of the typical average: an empty class has less. Its noise would pass for detail.
_LEAST_SIGNAL = 0.1
# Of what a plain shape leaves unexplained in a clear view, ice and fibres have less than this share.
_PLAIN = 0.5
# The share by which the masses of views may differ. An average that is intricate gets twice as much.
_MASS_TOLERANCE = 0.3
# Another program's filter may leave little of the mass, and the views' own spread then decides.
_DEVIATIONS = 4.0


def find_junk_averages(images: Images, window: int) -> Array:
    """(N,) true for the averages that cannot be views of the molecule that the clearest ones show."""
    signals = np.square(images, dtype=float).sum(axis=(1, 2))
    filled = signals > _LEAST_SIGNAL * np.quantile(signals[signals > 0], 0.5)
    shares = intricate_shares(images, window)
    clear = filled & (shares >= np.median(shares[filled]))
    masses = images.sum(axis=(1, 2), dtype=float)
    usual = np.median(masses[clear])
    errors = np.abs(masses - usual)
    tolerance = max(_MASS_TOLERANCE * abs(usual), _DEVIATIONS * np.median(errors[clear]) / ndtri(0.75))
    is_plain = shares < _PLAIN * np.median(shares[clear])
    return ~filled | (errors > np.where(is_plain, 1, 2) * tolerance)
