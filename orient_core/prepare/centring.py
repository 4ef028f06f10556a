"""Find whether a set of particles is off centre, and where each one sits.

Centring a noisy image adds more error than it removes from a set that is already centred, and a lopsided
particle has its mass off centre in every view. So a set is moved only on evidence: from common lines where
they are strong enough to tell, else from offsets too large for any particle's own shape.
"""

from collections.abc import Callable

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter

from orient_core.data import Array, Stack, even_sample
from orient_core.imaging.diameter import estimate_diameter
from orient_core.imaging.fourier import move_images, shrink, shrink_stack
from orient_core.imaging.particle import Particle, distances, measure_particle
from orient_core.prepare.line_centring import LineCentring, find_peaks
from orient_core.runtime.control import Tick, no_tick, part
from orient_core.runtime.parallel import serial_blas

_BOX = 64
_SAMPLE, _REFERENCES, _FEWEST_REFERENCES = 192, 28, 12
_FAR = 0.05
"""An RMS offset along one axis, as a share of the box, that a particle's shape does not explain."""
_TELLING, _PLACING = 3.5, 15.0
"""The information in a ray, in nats, from which lines tell a centred set, and place single images."""
_SUSPECT, _CERTAIN = 2.8, 6.0
"""A median offset in search steps, times that information. Centred sets score about 1 to 3."""
_ROUNDS, _SETTLING = 8, 1000
_CLEAR_RADII, _CROWDED = 1.25, 0.04
"""Images are crowded if, so many radii out, they hold this share of the power that they have inside."""


Locate = Callable[[Array], Array]
"""From (k, n, n) images to (k, 2) positions."""


@serial_blas()
def fit_centring(images: Array, experimental: bool, tick: Tick = no_tick) -> tuple[Locate | None, bool]:
    """How to find the particles in images like these, if they must move, and whether all sit centred."""
    some = shrink(even_sample(images, _SAMPLE), _BOX)
    particle = measure_particle(some)
    if particle.signal_variance <= 0:
        return None, False
    if is_crowded(some, particle):
        return None, False
    spread, reliability = _judge_mass_centres(some, particle)
    off = spread > _FAR * some.shape[-1] and reliability > 0.5
    suspect, lines = True, None
    if len(some) >= _FEWEST_REFERENCES:
        lines = LineCentring(_references(some), particle)
    if lines and lines.information > _TELLING:
        offset = np.median(np.linalg.norm(lines.improve_references(part(tick, 0, 0.1)), axis=1)) / lines.step
        score = offset * lines.information
        suspect = score > _SUSPECT
        # Lines agree on a mask's edge as well, so they overrule the masses only in plain simulated images.
        off = score > _CERTAIN or (off and (suspect or experimental))
    if off and reliability < 0.5 and lines and lines.information > _PLACING:
        # A CTF removes the low frequencies that make a centre of mass; strong lines need no first guess.
        reliability = 0.0
    elif not off or reliability < 0.5:
        return None, not (suspect or experimental)

    def by_mass(images: Array) -> tuple[Array, Array]:
        small = shrink_stack(images, _BOX)
        positions = reliability * _mass_centres(small, particle)
        move_images(small, -positions)
        return small, positions

    placing = lines and lines.information > _PLACING
    settled = (
        _settled_lines(by_mass(even_sample(images, _SETTLING))[0], part(tick, 0.1, 1)) if placing else None
    )

    def locate(images: Array) -> Array:
        small, positions = by_mass(images)
        return (positions + (settled.locate(small) if settled else 0)) * images.shape[-1] / small.shape[-1]

    return locate, False


def _references(images: Array) -> Array:
    return images[np.linspace(0, len(images) - 1, min(len(images), _REFERENCES)).astype(int)]


def _mass_centres(images: Array, particle: Particle) -> Array:
    """(K, 2) centres of mass, each under a soft window of the particle's size around itself."""
    box = images.shape[-1]
    bowl = np.maximum(1 - (distances(box) / particle.radius) ** 2, 0) ** 2
    spectrum = scipy.fft.rfft2(np.fft.ifftshift(bowl).astype(np.float32))
    smooth = scipy.fft.irfft2(scipy.fft.rfft2(images) * spectrum, (box, box))
    reach = max(2, box // 3)
    window = slice(box // 2 - reach, box // 2 + reach + 1)
    return find_peaks(smooth[:, window, window]) - reach


def is_crowded(images: Array, particle: Particle) -> bool:
    """Whether the images hold more than their particles, so that a centre of mass may lie between two.

    Noise apart, the images then vary well beyond where the mean image ends, however far off centre they are.
    """
    radius = estimate_diameter(Stack(images)) / 2
    box = images.shape[-1]
    beyond = distances(box) > _CLEAR_RADII * radius
    if beyond.sum() < box:
        return False
    smooth = gaussian_filter(images, (0, radius / 6, radius / 6), mode="wrap")
    noise = particle.noise_variance / (4 * np.pi * (radius / 6) ** 2)
    inside = np.mean(smooth[:, distances(box) < radius] ** 2) - noise
    return bool(np.mean(smooth[:, beyond] ** 2) - noise > _CROWDED * inside)


def _judge_mass_centres(images: Array, particle: Particle) -> tuple[float, float]:
    """Their RMS without noise, and the share of their variance that is not noise.

    The noise is measured by adding as much again.
    """
    centres = _mass_centres(images, particle)
    noise = np.random.default_rng(0).standard_normal(images.shape, np.float32) * particle.noise_variance**0.5
    total, error = np.mean(centres**2), np.mean((_mass_centres(images + noise, particle) - centres) ** 2)
    signal = max(float(total - error), 0.0)
    return signal**0.5, signal / max(float(total), 1e-30)


def _settled_lines(images: Array, tick: Tick) -> LineCentring:
    lines = LineCentring(_references(images), measure_particle(images))
    before = None
    for done in range(_ROUNDS):
        centres = lines.improve_references(part(tick, done / _ROUNDS, (done + 1) / _ROUNDS))
        if before is not None and np.abs(centres - before).mean() < 0.03 * lines.step:
            break
        before = centres
    return lines
