"""Mend single bad images, or set them aside, before they weigh on all the others."""

from dataclasses import dataclass

import numpy as np

from orient_core.data import Array, Images
from orient_core.imaging.particle import distances
from orient_core.runtime.jit import strict_kernel

FINDINGS = 9
"""What `survey` notes of an image."""
# The means of the four corners come last.
_MISSING, _HOT, _DEVIATION, _RIM, _FLAT, _CORNERS = range(6)

# Of the width: the squares in the corners that lie outside the circle about the particle.
_CORNER = 0.14
# A hot pixel lies this many deviations from the mean, and its neighbours under a sixth as far.
# Those of a bright particle's peak lie further, even in coarse pixels.
_HOT_DEVIATIONS = 10
_HOT_NEIGHBOURS = 1 / 6
_MOST_MISSING = 0.05
# Relative to its rim, an image may vary this many times as much as a typical one.
_MOST_CONTRAST = 5
# Clean images have no noise on their rim, so this share of a typical image's deviation stands in for it.
_LEAST_RIM = 0.05
# A ramp is this many standard errors steep, and across the image rises by this share of its deviation.
_RAMP_ERRORS = 5
_LEAST_RAMP = 0.3


@strict_kernel
def survey(image: Array) -> Array:
    """Replace missing and hot pixels of a float32 image in place, and return its findings."""
    found = np.zeros(FINDINGS)
    mean, deviation, found[_MISSING] = _moments(image)
    if found[_MISSING]:
        for y, x in np.ndindex(image.shape):
            image[y, x] = image[y, x] if np.isfinite(image[y, x]) else mean
    # The hottest pixels raise the deviation, and so hide the next ones.
    hot = _cool(image, mean, deviation)
    while hot:
        found[_HOT] += hot
        mean, deviation, _ = _moments(image)
        hot = _cool(image, mean, deviation)
    found[_MISSING] /= image.size
    found[_DEVIATION] = deviation
    side = max(int(_CORNER * len(image)), 2)
    for corner in range(4):
        top, left = corner // 2 * (len(image) - side), corner % 2 * (len(image) - side)
        level, spread, _ = _moments(image[top : top + side, left : left + side])
        found[_CORNERS + corner] = level
        found[_RIM] += spread / 4
    if found[_RIM] == 0:
        found[_FLAT] = np.mean(image == image[0, 0])
    return found


@strict_kernel
def _moments(image: Array) -> tuple[float, float, int]:
    """The mean and the deviation of the finite pixels, and the number of others."""
    origin = np.float64(image[0, 0]) if np.isfinite(image[0, 0]) else 0.0
    total = squares = 0.0
    missing = 0
    for row in image:
        for value in row:
            if np.isfinite(value):
                total += value - origin
                squares += (value - origin) ** 2
            else:
                missing += 1
    count = max(image.size - missing, 1)
    return origin + total / count, np.sqrt(max(squares / count - (total / count) ** 2, 0.0)), missing


@strict_kernel
def _cool(image: Array, mean: float, deviation: float) -> int:
    count = 0
    for y in range(len(image)):
        for x in range(len(image)):
            excess = abs(image[y, x] - mean)
            if excess > _HOT_DEVIATIONS * deviation > 0:
                around = np.median(image[max(y - 1, 0) : y + 2, max(x - 1, 0) : x + 2])
                if abs(around - mean) < _HOT_NEIGHBOURS * excess:
                    image[y, x] = around
                    count += 1
    return count


@dataclass(frozen=True, eq=False)
class Screening:
    """What the findings of all images say of each."""

    usable: Array
    ramps: Array
    """(K, 2) how much its background rises across the width, in x and y; 0 where it has no ramp."""
    radii: Array
    """(K,) in widths, of its mask, if other images have none; else 0."""
    notes: tuple[str, ...]

    @classmethod
    def of(cls, findings: Array) -> "Screening":
        deviations = findings[:, _DEVIATION]
        broken = findings[:, _MISSING] > _MOST_MISSING
        blank = (deviations == 0) & ~broken
        whole = ~(blank | broken)
        if not whole.any():
            return cls(whole, np.zeros((len(whole), 2)), np.zeros(len(whole)), ())
        ramps = _find_ramps(findings, whole)
        # A plane that rises by 1 across a square has a variance of 1/12.
        level = np.sqrt(np.maximum(deviations**2 - np.sum(ramps**2, axis=1) / 12, 0))
        masked = whole & (findings[:, _FLAT] > 0)
        rims = findings[:, _RIM]
        open_rims = whole & ~masked & (rims > _LEAST_RIM * deviations)
        masked &= open_rims.any()
        contrasts = level / (np.where(masked, level, rims) + _LEAST_RIM * np.median(level[whole]) + 1e-300)
        odd = whole & (contrasts > _MOST_CONTRAST * np.median(contrasts[whole]))
        usable = whole & ~odd
        counts = {
            "had only one value, as an empty class has, and had to be left out as blank": blank,
            "had many NaN or infinite values, and had to be left out": broken,
            "had far more contrast than the rest, and had to be left out": odd,
            "had a few NaN or infinite values, which were filled in": usable & (findings[:, _MISSING] > 0),
            "had hot pixels, which were filled in": usable & (findings[:, _HOT] > 0),
            "had a mask, unlike the rest, and got noise outside it": usable & masked,
            "had a ramp in the background, which was removed": usable & ramps.any(axis=1),
        }
        notes = tuple(
            f"{found.sum():,} of the images {text}." for text, found in counts.items() if found.any()
        )
        return cls(usable, ramps, masked * np.sqrt((1 - findings[:, _FLAT]) / np.pi), notes)

    def mend(self, images: Images, rows: Array) -> Images:
        """The images at these rows, changed in place. They may have been shrunk since their survey."""
        box = images.shape[-1]
        axis = (np.arange(box) - (box - 1) / 2) / box
        for place in np.flatnonzero(self.ramps[rows].any(axis=1)):
            across, down = self.ramps[rows[place]]
            images[place] -= across * axis + down * axis[:, None]
        for place in np.flatnonzero(self.radii[rows]):
            radius = self.radii[rows[place]] * box
            outside = distances(box) > radius - 1
            ring = images[place][~outside & (distances(box) > 0.8 * radius - 1)]
            if len(ring):
                rng = np.random.default_rng(rows[place])
                images[place][outside] = rng.normal(ring.mean(), ring.std(), outside.sum())
        return images


def _find_ramps(findings: Array, whole: Array) -> Array:
    """A ramp has the same slope along two opposite edges. Ice and neighbours differ between them."""
    top_left, top_right, low_left, low_right = findings[:, _CORNERS:].T / (2 * (1 - _CORNER))
    across = top_right - top_left + low_right - low_left
    down = low_left - top_left + low_right - top_right
    twist = np.abs(top_left - top_right - low_left + low_right)
    # The median of a normal deviate's size is 0.67 of its deviation.
    error = np.maximum(twist, np.median(twist[whole]) / 0.67)
    steep = np.hypot(across, down) > np.maximum(_RAMP_ERRORS * error, _LEAST_RAMP * findings[:, _DEVIATION])
    return np.column_stack([across, down]) * (steep & whole)[:, None]
