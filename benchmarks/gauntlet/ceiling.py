"""The best that any search could do: match each image against the true map, at its true centre."""

from dataclasses import replace

import numpy as np

from benchmarks.particles import RIGHT_DEG
from orient_core.data import Array
from orient_core.geometry.resampling import reframe
from orient_core.geometry.rotations import angles_between
from orient_core.geometry.symmetry import nearest_copies, point_group
from orient_core.refine.placing import PeakPlacer, Priors
from orient_core.refine.placing.views import even_views
from orient_core.volume.estimate import random_start
from orient_core.volume.projector import Projector
from orient_core.volume.spectra import disc, reduce_images

_IMAGES = 400
_SIZE = 44
_WINDOW_PER_DIAMETER = 1.3


def measure_ceiling(
    images: Array, volume: Array, rotations: Array, symmetry: str, extent: float, rng: np.random.Generator
) -> float:
    """The per cent of centred, phase-flipped images that land within 15° of their true pose."""
    window = round(_WINDOW_PER_DIAMETER * extent * len(volume))
    spectra = reduce_images(images, window, _SIZE)
    plane, group = disc(spectra.size), point_group(symmetry)
    projector = Projector(reframe(volume, window / len(volume), spectra.size).astype(np.float32))
    slices = projector.slices(rotations)
    # The mean CTF and the grey scale, shell by shell.
    gains = plane.shell_means(np.mean(spectra.values * slices.conj(), axis=0).real)
    gains = (gains / plane.shell_means(np.mean(np.abs(slices) ** 2, axis=0)))[plane.shells]
    noise = plane.shell_means(np.mean(np.abs(spectra.values - gains * slices) ** 2, axis=0))[plane.shells]
    some = replace(spectra, values=(spectra.values[:_IMAGES] / gains).astype(np.complex64))
    precision = (gains**2 / noise).astype(np.float32)
    found = random_start(len(some), rng)
    # One grid can miss a narrow peak.
    for blind in (True, False):
        placer = PeakPlacer(some, found, precision, Priors(even_views, 0.0, group), rng, blind=blind)
        found = placer.place_all(projector)[0]
    truth = rotations[:_IMAGES]
    errors = angles_between(nearest_copies(found.rotations, truth, group), truth)
    return 100 * float(np.mean(np.degrees(errors) < RIGHT_DEG))
