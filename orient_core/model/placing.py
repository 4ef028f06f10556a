"""Place new images against the finished maps of one class, without a search.

As in polishing, an image first finds its pose against its own half's map, and then climbs against the joint
one. So the halves stay independent. The maps have no CTF and no filter, and get those of the images at hand.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.fft

from orient_core.data import Array, Stack, even_sample
from orient_core.geometry.resampling import reframe
from orient_core.geometry.rotations import random_rotations
from orient_core.geometry.symmetry import Group
from orient_core.imaging.ctf import radial_transfer
from orient_core.imaging.fsc import shell_numbers
from orient_core.particles import Particles
from orient_core.refine.hints import Hints
from orient_core.refine.placing import GridPlacer, PeakPlacer, Priors, even_views
from orient_core.refine.placing.placers import SHIFT_PASSES
from orient_core.refine.polishing import POLISH_SIZES, SURE, learn_priors, wants_detail
from orient_core.refine.search.numbers import FINE, FIRST_SHIFT_SPREAD
from orient_core.runtime.control import Tick, part
from orient_core.runtime.parallel import own_threads, side_by_side
from orient_core.volume.alignment import fit_noise
from orient_core.volume.contrast import compare_with_slices, measure_contrast
from orient_core.volume.estimate import Estimate, join_estimates, point_estimate
from orient_core.volume.grid import ball
from orient_core.volume.projector import Projector, solvent_mask
from orient_core.volume.reconstruction import Reconstruction
from orient_core.volume.spectra import Spectra, disc

# These are enough for a mean CTF, and for the power of a map's slices.
_TYPICAL_IMAGES = 100
# Before any pose is known, the map is trusted to explain no more than this share of a shell's power.
_MOST_EXPLAINED = 0.8


@dataclass(frozen=True, eq=False)
class Target:
    """One class, as new images meet it."""

    volumes: Sequence[Array]
    """Its half maps and their joint one, filtered, and with the mean CTF of those images."""
    group: Group
    diameter: float
    examples: Particles
    """Some of the particles that it has, junk included."""

    @classmethod
    def of(
        cls, found: Reconstruction, group: Group, diameter: float, examples: Particles, stack: Stack
    ) -> "Target":
        shape = found.density.data.shape
        shells = shell_numbers(shape[0])
        rows = even_sample(np.arange(len(stack)), _TYPICAL_IMAGES)
        transfer = radial_transfer(stack, rows, np.arange(shells.max() + 1)).mean(axis=0, dtype=np.float32)
        spectra = found.wiener_spectra * transfer[shells]
        volumes = scipy.fft.irfftn(spectra, shape, axes=(1, 2, 3), overwrite_x=True, workers=own_threads())
        return cls(volumes, group, diameter, examples)

    def projector(self, index: int, like: Spectra, box: int) -> Projector:
        """One of the volumes in the window, at the size and in the unit of these spectra."""
        volume = self.volumes[index]
        voxels = like.window * len(volume) / (like.size * box)
        scale = voxels**3 * (box / len(volume)) ** 2 / like.unit
        volume = (reframe(volume, like.window / box, like.size) * scale * ball(like.size)).astype(np.float32)
        return Projector(volume * solvent_mask(volume, like.bounds))

    def priors(self, window: int, centred: bool) -> Priors:
        examples = self.examples
        assert examples.rotations is not None and examples.classes is not None
        shifts = None if examples.shifts is None else examples.shifts / window
        known = replace(
            point_estimate(examples.rotations, shifts), members=(examples.classes > 0).astype("f4")
        )
        priors = learn_priors(known, shifts is not None, self.group)
        return priors if centred or shifts is not None else replace(priors, shift_spread=FIRST_SHIFT_SPREAD)

    def power(self, projector: Projector) -> Array:
        """Of its slices, in each shell."""
        assert self.examples.rotations is not None
        slices = projector.slices(even_sample(self.examples.rotations, _TYPICAL_IMAGES))
        return disc(len(projector.volume)).shell_means(np.mean(np.abs(slices) ** 2, axis=0))


@dataclass(frozen=True, eq=False)
class Placed:
    """The arrays follow the images. Shifts are in boxes."""

    apart: Estimate
    """Against each image's own half map, with its contrast."""
    joint: Estimate
    confidence: Array
    odds: Array
    overlaps: Array
    """How strongly each shows its slice of the map; about 1 if both are on one grey scale."""


def class_fits(
    targets: Sequence[Target], stack: Stack, hints: Hints, rng: np.random.Generator, tick: Tick
) -> Array:
    """(classes, K) log likelihoods. All classes meet one window and one noise, so that they compare."""
    hints = replace(hints, diameter=max(each.diameter for each in targets), rejected=None)
    spectra = hints.reduce(stack.images, np.arange(len(stack)), hints.window(), FINE, hints.centres)
    projectors = [each.projector(2, spectra, stack.box) for each in targets]
    precision = _first_noise(spectra, np.mean(list(map(Target.power, targets, projectors)), axis=0))[1]
    fits = []
    for target, projector in zip(targets, projectors, strict=True):
        estimate = hints.start(random_rotations(len(stack), rng), spectra.window)
        spread = target.priors(spectra.window, stack.centred).shift_spread
        for _ in range(SHIFT_PASSES if spread else 1):
            placer = GridPlacer(spectra, estimate, precision, Priors(even_views, spread, target.group), rng)
            estimate, found = placer.place_all(projector, tick)
        fits.append(found)
    return np.array(fits)


def place_images(
    target: Target, stack: Stack, hints: Hints, halves: Array, rng: np.random.Generator, tick: Tick
) -> Placed:
    """All images of the stack, each first against the map of its half, 1 or 2."""
    hints = replace(hints, diameter=target.diameter)
    window = hints.window(polishing=True)
    spectra = hints.reduce(stack.images, np.arange(len(stack)), window, POLISH_SIZES[-1], hints.centres)
    for size in POLISH_SIZES:
        joint_map = target.projector(2, spectra.crop(size), stack.box)
        power = target.power(joint_map)
        variance, precision = _first_noise(spectra.crop(size), power)
        if not wants_detail(power, variance):
            break
    spectra = spectra.crop(size)
    priors = target.priors(window, stack.centred)
    start = hints.start(random_rotations(len(stack), rng), window)
    assert target.examples.classes is not None
    start = replace(start, members=np.full(len(stack), np.mean(target.examples.classes > 0)))

    def place_half(half: int, rows: Array, rng: np.random.Generator, tick: Tick) -> Placed:
        maps = target.projector(half, spectra, stack.box), joint_map
        return _place_half(maps, spectra[rows], start[rows], precision, priors, rng, tick)

    sides = [np.flatnonzero(halves == half) for half in (1, 2)]
    rngs = rng.spawn(2)
    tasks = [partial(place_half, half, rows, rngs[half]) for half, rows in enumerate(sides) if len(rows)]
    parts = side_by_side(tasks, tick)
    back = np.argsort(np.concatenate(sides))

    def in_boxes(estimates: list[Estimate]) -> Estimate:
        estimate = join_estimates(estimates)[back]
        return estimate.with_shifts(estimate.draws.shifts * (window / stack.box))

    return Placed(
        in_boxes([each.apart for each in parts]),
        in_boxes([each.joint.spread(target.group) for each in parts]),
        np.concatenate([each.confidence for each in parts])[back],
        np.concatenate([each.odds for each in parts])[back],
        np.concatenate([each.overlaps for each in parts])[back],
    )


def _place_half(
    maps: tuple[Projector, Projector],
    spectra: Spectra,
    start: Estimate,
    precision: Array,
    priors: Priors,
    rng: np.random.Generator,
    tick: Tick,
) -> Placed:
    own_map, joint_map = maps
    everyone = np.ones(len(spectra), bool)
    placer = PeakPlacer(spectra, start, precision, priors, rng, lost=everyone, blind=True)
    apart, _ = placer.place_all(own_map, part(tick, 0, 0.5))
    overlaps, unexplained = compare_with_slices(own_map, precision, spectra, apart)
    precision = fit_noise(unexplained, spectra.shell_power(), disc(spectra.size))[1]
    # One grid can miss a narrow peak, and the image then is unsure, fits poorly or passes for junk.
    unsure = _is_unsure(placer, apart)
    placer = PeakPlacer(spectra, apart, precision, priors, rng, settled=~unsure, lost=unsure)
    apart, _ = placer.place_all(own_map, part(tick, 0.5, 0.85))
    unsure &= _is_unsure(placer, apart) & apart.kept
    apart = measure_contrast(own_map, precision, spectra, apart)
    placer = PeakPlacer(spectra, apart, precision, priors, rng, settled=~unsure)
    joint, _ = placer.place_all(joint_map, part(tick, 0.85, 1))
    return Placed(apart, joint, placer.confidence, placer.odds, overlaps)


def _is_unsure(placer: PeakPlacer, estimate: Estimate) -> Array:
    return (placer.confidence < SURE) | (placer.odds < np.median(placer.odds[estimate.kept]) / 2)


def _first_noise(spectra: Spectra, power: Array) -> tuple[Array, Array]:
    """What a map of this power would leave unexplained."""
    total = spectra.shell_power()
    least = np.maximum((1 - _MOST_EXPLAINED) * total, np.minimum(spectra.noise_variance(), total))
    return fit_noise(np.maximum(total - power, least), total, disc(spectra.size))
