"""The particle's diameter, in a crowd too: first from the mean image, and then from a map."""

import numpy as np
import scipy.fft
from scipy import ndimage
from scipy.spatial.distance import pdist
from scipy.special import ndtri

from orient_core.data import Array, Stack, Volume, even_sample
from orient_core.imaging.ctf import transfer
from orient_core.imaging.particle import distances

SUPPORT_PER_DIAMETER = 1.15
"""The ball that may hold density. It leaves room for the CTF's dark halo, and for a lopsided particle."""
LARGEST_OF_MIXTURE = 1.4
"""The mean image shows a mixture's typical diameter. Its largest molecule may be this many times as long."""
SMALLEST_DIAMETER_PIXELS = 8

_MEAN_IMAGES = 5000
_CTF_IMAGES = 100
_VARIANCE_IMAGES = 500
# Dividing by less would raise the noise above the profile.
_LEAST_TRANSFER = 0.07
# The particle ends where the mean image is this near to the floor of its moat, as a share of its height.
_MOAT_LEVEL = 0.03
# Neighbours make a shoulder lower than this share of that height, where the fall slows to this share.
_HIGHEST_SHOULDER = 0.35
_PAUSE = 0.1
# In diameters. Smoothing on this scale joins a particle's domains, and leaves the gap to a neighbour.
_BLUR = 1 / 30
# A share of the densest part. Thin arms reach it, and neighbours that were averaged over do not.
_SURFACE_LEVEL = 0.15
# Where the solvent is quiet, the surface lies this many of its deviations up, but no lower than this share.
_SIGMAS, _FAINTEST_LEVEL = 4.0, 0.04
# A part within this many diameters of the middle counts unless it is a speck. One further out must rival the
# heaviest. Both are shares of that one's mass.
_CENTRAL, _SPECK, _RIVAL = 0.47, 0.01, 0.5
# In diameters from the middle: beyond the ends of a long particle, and short of the middle of a neighbour.
_APART = 0.7
_MOST_OUTLINE_POINTS = 1500
# A spot outside the particle counts if it stands this many deviations above the solvent, and has this share
# of the densest part. A particle has outgrown its window if such spots make it this many times as long.
_SPOT_SIGMAS = 7.0
_SPOT_LEVEL = 0.07
_OUTGROWN = 1.3


def mean_image(stack: Stack) -> Array:
    return even_sample(stack.images, _MEAN_IMAGES).mean(axis=0, dtype=np.float64).astype(np.float32)


def estimate_diameter(stack: Stack) -> float:
    """In pixels, from the dark moat in the mean image, where the particle ends and no neighbour has begun.

    It is too small for a long particle, whose ends few images show at any one place.
    """
    box, mean = stack.box, mean_image(stack)
    factors = transfer(stack, even_sample(np.arange(len(stack)), _CTF_IMAGES))
    if factors is not None:
        passed = factors.mean(axis=0)
        passed = np.maximum(passed, _LEAST_TRANSFER * passed.max())
        mean = scipy.fft.irfft2(scipy.fft.rfft2(mean) / passed, mean.shape)
    rings = np.rint(distances(box)).astype(int).ravel()
    smooth = ndimage.gaussian_filter(mean, box / 100, mode="nearest")
    profile = (np.bincount(rings, smooth.ravel()) / np.bincount(rings))[: box // 2 + 1]
    # Neighbours can outshine a hollow particle, but they lie further out.
    peak = int(np.argmax(profile * np.sqrt(1 - np.linspace(0, 1, len(profile)) ** 2)))
    outside = profile[peak:]
    shoulder = _shoulder(outside)
    if shoulder and _comes_and_goes(stack, peak + shoulder):
        outside = outside[:shoulder]
    outside = outside - outside.min()
    radius = peak + int(np.argmax(outside <= _MOAT_LEVEL * outside[0]))
    return float(np.clip(2 * radius, min(max(box / 8, SMALLEST_DIAMETER_PIXELS), box), box))


def _shoulder(profile: Array) -> int | None:
    """Shifts fill the moat. The profile then only pauses there, before it falls again past the neighbours."""
    falls = -np.diff(profile)
    if not len(falls) or falls.max() <= 0:
        return None
    heights = (profile[:-1] - profile.min()) / np.ptp(profile)
    pauses = (falls < _PAUSE * falls.max()) & (falls == ndimage.minimum_filter1d(falls, 5))
    pauses &= (heights < _HIGHEST_SHOULDER) & (heights > _MOAT_LEVEL)
    pauses[: falls.argmax()] = False
    return int(pauses.argmax()) + 1 if pauses.any() else None


def _comes_and_goes(stack: Stack, radius: int) -> bool:
    """Whether the images differ more beyond this radius than in their middle, as they do among neighbours.

    The arms of a particle with a dense knob make a shoulder too, but every image has them.
    """
    smooth = ndimage.gaussian_filter(even_sample(stack.images, _VARIANCE_IMAGES), radius / 4, axes=(1, 2))
    variance = smooth.var(axis=0)
    radii = distances(stack.box) / radius
    return bool(variance[(radii > 1) & (radii < 2)].mean() > variance[radii < 0.5].mean())


def find_particle(volume: Volume, diameter: float, noise: float | None = None) -> Array:
    """True at the voxels of a centred map's particle, whose `diameter` in voxels is roughly known.

    The particle is the heaviest connected part, with those that rival it or lie near the middle. Neighbours
    lie further out, behind a moat. `noise` is the deviation of the smoothed solvent, if the map shows any.
    """
    smooth = ndimage.gaussian_filter(volume, _BLUR * diameter)
    places = np.indices(volume.shape, np.float32).reshape(3, -1) - len(volume) // 2
    inside = (np.sum(places**2, axis=0) <= diameter**2 / 4).reshape(volume.shape)
    peak = max(float(smooth[inside].max()), 0)
    # A clear map shows fainter arms.
    level = np.clip(_SIGMAS * (noise or np.inf), _FAINTEST_LEVEL * peak, _SURFACE_LEVEL * peak)
    labels, count = ndimage.label(smooth > level)
    masses = np.bincount(labels.ravel(), smooth.ravel(), count + 1)
    moments = [np.bincount(labels.ravel(), smooth.ravel() * axis, count + 1) for axis in places]
    within = np.bincount(labels[inside], smooth[inside], count + 1)
    within[0] = 0
    central = np.linalg.norm(moments, axis=0) < _CENTRAL * diameter * masses
    own = within > np.where(central, _SPECK, _RIVAL) * within.max()
    return own[labels]


def measure_diameter(volume: Volume, guess: float) -> float:
    """The longest axis of a centred map's particle, in voxels like the `guess`.

    If the particle is lopsided, the answer is raised until the support holds it.
    """
    smooth = ndimage.gaussian_filter(volume, _BLUR * SUPPORT_PER_DIAMETER * guess)
    radii = np.linalg.norm(np.indices(volume.shape) - len(volume) // 2, axis=0)
    solvent = smooth[(radii > _APART * guess) & (radii < 0.45 * len(volume))]
    noise = float(np.sqrt(np.mean(solvent**2))) + 1e-30 if len(solvent) else None
    particle = find_particle(volume, SUPPORT_PER_DIAMETER * guess, noise)
    outline = np.argwhere(particle & ~ndimage.binary_erosion(particle)) - len(volume) // 2
    if len(outline) < 2:
        return guess
    reach = np.linalg.norm(outline, axis=1).max()
    length = pdist(even_sample(outline, _MOST_OUTLINE_POINTS)).max()
    return float(max(length + 1, 2 * reach / SUPPORT_PER_DIAMETER + 1))


def outgrown_diameter(volume: Volume, guess: float) -> float:
    """The diameter that holds every clear spot of a centred map, if that is far more than the `guess`; or 0.

    Arms that a window cut off are faint in the map, and need not touch the particle.
    """
    smooth = ndimage.gaussian_filter(volume, _BLUR * SUPPORT_PER_DIAMETER * guess)
    radii = np.linalg.norm(np.indices(volume.shape) - len(volume) // 2, axis=0)
    within = radii < 0.45 * len(volume)
    solvent = smooth[within & (radii > _APART * guess)]
    middle = np.median(solvent)
    deviation = np.median(np.abs(solvent - middle)) / ndtri(0.75)
    spots = within & (smooth - middle > max(_SPOT_SIGMAS * deviation, _SPOT_LEVEL * smooth.max()))
    reach = max(2 * radii[spots].max(initial=0) / SUPPORT_PER_DIAMETER + 1, measure_diameter(volume, guess))
    return float(reach) if reach > _OUTGROWN * guess else 0.0


def density_apart(volume: Volume, diameter: float) -> float:
    """The brightest spot well outside a centred map's particle, as a share of the brightest inside.

    Neighbours that were averaged over lie evenly all round, and so do not count.
    """
    smooth = ndimage.gaussian_filter(volume, 2 * _BLUR * diameter)
    radii = np.linalg.norm(np.indices(volume.shape) - len(volume) // 2, axis=0)
    shells = np.rint(radii).astype(int)
    uneven = smooth - (np.bincount(shells.ravel(), smooth.ravel()) / np.bincount(shells.ravel()))[shells]
    outside = uneven[radii > _APART * diameter].max(initial=0)
    return float(outside / max(smooth[radii <= diameter / 2].max(), 1e-30))
