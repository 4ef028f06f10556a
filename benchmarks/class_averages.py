"""Images that are off centre, simulated and real: `python -m benchmarks.class_averages`."""

from dataclasses import replace

import numpy as np

from benchmarks.refinement import RIBOSOME, errors, run_seeds
from benchmarks.report import OUT, Report, data_file, timed
from orient_core import Settings, run
from orient_core.data import Array, Stack
from orient_core.geometry.registration import register
from orient_core.geometry.rotations import random_rotations
from orient_core.imaging.particle import measure_particle, soft_mask
from orient_core.io import write_map
from orient_core.pipeline.warmup import warm_up
from orient_core.refine import refine
from orient_core.refine.placing import GridPlacer, Priors
from orient_core.refine.placing.climbing import climb
from orient_core.refine.placing.views import even_views
from orient_core.runtime.streams import stream
from orient_core.volume.alignment import Alignment
from orient_core.volume.estimate import point_estimate
from orient_core.volume.maps import reproject
from orient_core.volume.reconstruction import reconstruct
from orient_core.volume.spectra import particle_window, reduce_images

FOLDS = 4
_SIZE = 32
_SHIFT_SPREAD = 0.02


def place_strangers(known: Stack, rotations: Array, shifts: Array, images: Array) -> tuple[Array, Array]:
    """The best pose and shift in pixels of new images, against the map of posed ones."""
    window = particle_window(known.images)
    spectra = reduce_images(known.images, window, _SIZE)
    alignment = Alignment(spectra, point_estimate(rotations, shifts / window), FOLDS)
    new = reduce_images(images, window, _SIZE)
    new = replace(new, values=new.values * (new.unit / spectra.unit))
    blank = point_estimate(np.tile(np.eye(3), (len(images), 1, 1)))
    priors, precision = Priors(even_views, _SHIFT_SPREAD), alignment.precision
    found = GridPlacer(new, blank, precision, priors, stream(0, "place"))(alignment.projector)(slice(None))
    start, contrast = (found.rotations[:, 0], found.shifts[:, 0]), (blank.scales, blank.weights)
    peaks = climb(alignment.projector, new.values, precision, start, contrast, _SHIFT_SPREAD)
    return peaks.rotations, peaks.shifts * window


def correlations(first: Array, second: Array, mask: Array) -> Array:
    a, b = (x[:, mask] - x[:, mask].mean(axis=1, keepdims=True) for x in (first, second))
    return np.sum(a * b, axis=1) / np.sqrt(np.sum(a * a, axis=1) * np.sum(b * b, axis=1))


def match_left_out(stack: Stack, fold: int) -> Array:
    """(3, 2, n) correlations for the averages of one fold, which neither refinement nor the map has seen.

    First axis: the refined map; the same map at the poses of other averages; a map from shuffled poses,
    in which each average again finds its best pose. Second axis: whole images; images less their mean.
    """
    rng, out = stream(fold, "left out"), np.arange(len(stack)) % FOLDS == fold
    known, images = Stack(stack.images[~out], centred=False), stack.images[out]
    *_, last = refine(known, random_rotations(len(known), rng), rng)
    assert last.shifts is not None
    predictions = []
    for rotations in (last.rotations, rng.permutation(last.rotations)):
        density = reconstruct(known, rotations, last.shifts).density
        poses, shifts = place_strangers(known, rotations, last.shifts, images)
        predictions.append(reproject(density, poses, stack.box, shifts))
        if len(predictions) == 1:
            predictions.append(reproject(density, np.roll(poses, 1, axis=0), stack.box, shifts))
    mask, mean = (
        soft_mask(stack.box, measure_particle(stack.images).radius, 1) > 0.5,
        known.images.mean(axis=0),
    )
    return np.array(
        [[correlations(images - less, p - less, mask) for less in (0, mean)] for p in predictions]
    )


def main() -> None:
    warm_up()
    report = Report("Shifted images and class averages")
    shifted = run_seeds(map=data_file(RIBOSOME), k=400, snr=1 / 16, shift=4)
    report.at_most("Ribosome off centre by up to 4 pixels, K=400, SNR 1/16: MSE", errors(shifted), 0.02)

    settings = Settings(images=data_file("stacks/class_averages_60s.mrcs"), refine=True)
    result, seconds = timed(lambda: run(settings))
    assert result.stack is not None and result.rotations is not None and result.reconstruction is not None
    OUT.mkdir(exist_ok=True)
    write_map(OUT / "class_averages_60s.mrc", result.reconstruction.density)
    report.note("47 class averages of the 60S subunit: file to map", seconds, "s")
    other = run(settings, seed=1, solver="robust").rotations
    assert other is not None
    apart = float(np.median(register(other, result.rotations).errors_deg))
    report.note("Median angle to the poses from another solver and seed", apart, "°")

    matches = np.concatenate([match_left_out(result.stack, fold) for fold in range(FOLDS)], axis=-1)
    names = (
        "their reprojections",
        "reprojections at shuffled poses",
        "their best match in a map of shuffled poses",
    )
    for name, (whole, detail) in zip(names, matches.mean(axis=-1), strict=True):
        report.note(
            f"Correlation of left-out averages with {name}", f"{whole:.2f} ({detail:.2f} less the mean image)"
        )
    wins = int(np.sum(matches[0, 1] > matches[1:, 1].max(axis=0)))
    report.note("Left-out averages that match their reprojection best", f"{wins} of {matches.shape[-1]}")
    report.finish()


if __name__ == "__main__":
    main()
