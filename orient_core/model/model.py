"""The preparation, the 2D classes, the maps and their sums. A batch costs the same however much they hold."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from orient_core.average.classifier import Classifier
from orient_core.data import Array, Stack, even_sample
from orient_core.geometry.symmetry import Group, point_group
from orient_core.imaging.ctf import radial_transfer
from orient_core.imaging.fsc import masked_correlation
from orient_core.model.placing import Target, class_fits, place_images
from orient_core.particles import Particles
from orient_core.prepare.images import Preparation
from orient_core.refine.calibration import calibrate
from orient_core.refine.hints import Hints
from orient_core.refine.outcome import Grounds, Poses, Sorting
from orient_core.refine.refinement import deal_halves
from orient_core.runtime.control import Tick, no_tick, part
from orient_core.runtime.display import Displayed
from orient_core.volume.estimate import Estimate, point_estimate
from orient_core.volume.grid import ball
from orient_core.volume.reconstruction import Reconstruction, absorb, sum_images
from orient_core.volume.sums import Sums, even_weights

_EXAMPLES = 4000
# In diameters: the ball in which the masked FSC is taken.
_FSC_MASK = 1.4


@dataclass(frozen=True, eq=False)
class ClassMap:
    """One of a model's maps."""

    grounds: Grounds
    reconstruction: Reconstruction | None
    """None for a class that was left without images."""
    diameter: float
    """The particle's, in pixels of the prepared images."""
    sums: Sums | None = None
    """Of the images that were added since the map was solved."""

    @property
    def group(self) -> Group:
        return point_group(self.grounds.symmetry)

    @property
    def can_place(self) -> bool:
        return bool(self.reconstruction and self.reconstruction.halves and self.diameter)

    def with_masked_fsc(self, box: int) -> "ClassMap":
        found = self.reconstruction
        if found is None or found.halves is None:
            return self
        mask = ball(len(found.density.data), _FSC_MASK * (self.diameter or box) / box)
        curve = masked_correlation(found.halves[0].data, found.halves[1].data, mask)
        return replace(self, reconstruction=replace(found, masked_fsc=curve))


@dataclass(frozen=True, eq=False)
class Batch:
    """Images that a model has placed, and can add."""

    stack: Stack
    particles: Particles
    apart: Estimate
    """Each image's pose against its own half map, with shifts in boxes, and its contrast."""
    overlaps: Array
    """How strongly each shows the map: about 1 if both are on one grey scale."""

    def take(self, rows: Array) -> "Batch":
        return Batch(self.stack.take(rows), self.particles.take(rows), self.apart[rows], self.overlaps[rows])


@dataclass(frozen=True, eq=False, repr=False)
class Model(Displayed):
    """A run fills in the fields in their order."""

    preparation: Preparation | None = None
    classifier: Classifier | None = None
    maps: tuple[ClassMap, ...] = ()
    examples: Particles | None = None
    """Some of the particles in the maps: new ones are expected to have views, shifts and junk like these."""

    def with_maps(self, maps: tuple[ClassMap, ...], particles: Particles) -> "Model":
        some = particles.take(even_sample(np.arange(len(particles)), _EXAMPLES))
        examples = Particles(some.ids, rotations=some.rotations, shifts=some.shifts)
        return replace(
            self, maps=maps, examples=examples.with_sorting(some.sorting) if some.sorting else None
        )

    @property
    def can_place(self) -> bool:
        return any(each.can_place for each in self.maps)

    def weighed_as(self, stack: Stack, counts: Array) -> "Model":
        """For maps that were saved without their weights: as if their `counts` of images were like these."""
        maps = []
        for each, count in zip(self.maps, counts, strict=False):
            found = each.reconstruction
            if found and found.weights is None:
                size = len(found.density.data)
                transfers = radial_transfer(
                    stack, np.arange(len(stack))[:_EXAMPLES], np.arange(size // 2 + 1)
                )
                weights = even_weights(size, count * len(each.group) / 2, np.mean(transfers**2, axis=0))
                found = replace(found, weights=np.array([weights, weights]))
            maps.append(replace(each, reconstruction=found))
        return replace(self, maps=tuple(maps))

    def classify(self, stack: Stack, rng: np.random.Generator, tick: Tick = no_tick) -> Particles:
        """The table of prepared images, with their 2D classes if the model can tell them."""
        particles = Particles.of(stack)
        matcher = self.classifier and self.classifier.matcher
        return particles.with_matches(matcher.match(stack, rng, tick)) if matcher else particles

    def place(
        self, stack: Stack, particles: Particles, rng: np.random.Generator, tick: Tick = no_tick
    ) -> Batch:
        """Give classified images their class, half set and pose. The model does not change."""
        targets = self._targets(stack)
        hints = Hints(0.0)
        if self.classifier and particles.matches:
            hints = self.classifier.hints(hints, particles.matches, len(self.maps) > 1)
        count = len(stack)
        chances = np.ones((1, count))
        if len(targets) > 1:
            fits = class_fits(list(targets.values()), stack, hints, rng, part(tick, 0, 0))
            chances = softmax(fits + np.log([[len(each.examples)] for each in targets.values()]), axis=0)
        nearest = np.array(list(targets))[chances.argmax(axis=0)]
        halves = deal_halves(stack, np.arange(count), rng)
        poses = Poses(np.empty((count, 3, 3)), None)
        apart = point_estimate(np.zeros((count, 3, 3)))
        members, probability, odds, overlaps = np.zeros((4, count))
        for done, number in enumerate(np.unique(nearest)):
            rows = np.flatnonzero(nearest == number)
            share = part(tick, done / len(targets), (done + 1) / len(targets))
            own = stack if len(rows) == count else stack.take(rows)
            placed = place_images(targets[number], own, hints.take(rows), halves[rows], rng, share)
            poses = poses.replacing(
                rows, Poses.of(placed.joint, stack.box if placed.joint.shifts.any() else None)
            )
            apart = apart.replacing(rows, placed.apart)
            members[rows] = placed.joint.membership
            confidence = placed.confidence * chances.max(axis=0)[rows]
            probability[rows] = members[rows] * calibrate(confidence, self.maps[number - 1].grounds.agreement)
            odds[rows] = placed.odds
            overlaps[rows] = placed.overlaps
        sorting = Sorting(nearest * (members >= 0.5), nearest, probability, odds, halves)
        particles = replace(particles, rotations=poses.rotations, shifts=poses.shifts).with_sorting(sorting)
        return Batch(stack, particles, apart, overlaps)

    def add(self, batch: Batch, tick: Tick = no_tick) -> "Model":
        """With the batch in the sums. The maps stay as they are until the model is `solved`."""
        sorting = batch.particles.sorting
        assert sorting is not None
        maps = list(self.maps)
        for index, each in enumerate(self.maps):
            rows = np.flatnonzero(sorting.classes == index + 1)
            if each.reconstruction and len(rows):
                share = part(tick, index / len(maps), (index + 1) / len(maps))
                halves = sorting.halves[rows]
                images = batch.stack, rows, halves, batch.apart[rows]
                sums = sum_images(each.reconstruction, *images, each.group, share, each.sums)
                maps[index] = replace(each, sums=sums)
        return replace(self, maps=tuple(maps))

    def solved(self, tick: Tick = no_tick) -> "Model":
        """With all that was added in the maps."""
        assert self.preparation is not None
        maps = []
        for each in self.maps:
            if each.reconstruction and each.sums:
                found = absorb(each.reconstruction, each.sums, each.group, tick)
                each = replace(each, reconstruction=found, sums=None).with_masked_fsc(self.preparation.box)
            maps.append(each)
        return replace(self, maps=tuple(maps))

    def _targets(self, stack: Stack) -> dict[int, Target]:
        """By the numbers of the classes that have a map."""
        assert self.examples is not None
        targets = {}
        for number, each in enumerate(self.maps, 1):
            rows = np.flatnonzero(self.examples.nearest == number)
            if each.reconstruction and each.can_place and np.any(self.examples.classes == number):
                examples = self.examples.take(rows)
                targets[number] = Target.of(each.reconstruction, each.group, each.diameter, examples, stack)
        return targets
