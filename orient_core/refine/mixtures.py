"""Notice a mixture, and sort one: peel maps off one by one, then let them compete for every image."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from orient_core.data import Array, Rotations, Stack
from orient_core.geometry.symmetry import IDENTITY, Group
from orient_core.imaging.diameter import LARGEST_OF_MIXTURE, estimate_diameter
from orient_core.imaging.fsc import correlate_shells
from orient_core.refine.hints import Hints
from orient_core.refine.placing import GridPlacer, PeakPlacer, Priors, even_views, place_against
from orient_core.refine.search.attempt import Attempt, Rounds, Search
from orient_core.refine.search.numbers import (
    AGREE,
    COARSE,
    FAINT_GAIN,
    FEWEST_TO_HALVE,
    FINE,
    FOLDS,
    WIDEST_SHIFT_SPREAD,
)
from orient_core.refine.search.optimiser import Optimiser, in_step, shift_spread
from orient_core.refine.search.symmetry import find_group
from orient_core.runtime.control import Tick, part
from orient_core.runtime.parallel import side_by_side
from orient_core.volume.alignment import Alignment
from orient_core.volume.estimate import Estimate, random_start
from orient_core.volume.spectra import Spectra, disc, recentre, reduce_images

# Maps compete until fewer than this share of the images change class in a round.
_FEW_MOVES = 0.004
_MOST_ROUNDS = 25
# A second molecule holds at least this share of the images, and is looked for in at most so many.
LEAST_SPECIES = 0.1
_MOST_SUSPECTS = 500
# Two maps of one molecule may gain by sharing out the images by defocus, but their FSC stays above this,
_ALIKE = 0.8
# and they gain less than this share of one map's gain over junk.
_SPLIT_GAIN = 0.03
# Each of them explains the other's images with more than this share of that one's gain.
_TWIN_FIT = 0.85
# A class average blends nearby views, but a right map still has a view that correlates this well with it.
_EXPLAINED = 0.7
# Images of the map's own molecule gain at least this share of what those of the other classes gain over junk.
_POOR_FIT = 0.5


class Sorted(NamedTuple):
    chances: Array
    """(classes, K) the probability of each class, for images that are no junk."""
    rotations: Array
    """(classes, K, 3, 3)."""
    has_twins: bool = False
    """Two of the maps show the same molecule."""


def sort_into_classes(
    stack: Stack, hints: Hints, start: Rotations, count: int, rng: np.random.Generator, tick: Tick
) -> Sorted:
    order = rng.permutation(len(stack))
    shifted = not stack.centred
    hints = hints.take(order)
    if not hints.given:
        hints = replace(hints, diameter=LARGEST_OF_MIXTURE * hints.diameter, seen=hints.diameter)
    spectra = hints.reduce(stack.images, order, hints.window(), FINE, hints.centres, part(tick, 0, 0))
    first = hints.start(start[order], hints.window())

    def sort(evenly: bool, tick: Tick) -> _Contest:
        left = np.arange(len(spectra))
        estimates = []
        for index in range(count):
            wait = part(tick, *[(index + 1) / (count + 1)] * 2)
            starts = first[left], random_start(len(left), rng, first.shifts[left])
            optimisers = [Optimiser(spectra[left], each, shifted, rng) for each in starts]
            list(in_step(optimisers, wait))
            best = max(optimisers, key=lambda optimiser: optimiser.log_likelihood)
            # A first map locks onto one species, whose images it then fits best. A blend fits nearly all.
            ranks = left[np.argsort(-best.placer.odds)]
            even = evenly or best.estimate.kept.mean() > 1 - LEAST_SPECIES
            taken = ranks[: round(len(left) / (count - index)) if even else best.estimate.kept.sum()]
            left = np.sort(ranks[max(min(len(taken), len(ranks) - 2 * FOLDS), 0) :])
            placed, _ = place_against(best.alignment, spectra, first, shifted, rng, wait)
            members = placed.membership * np.isin(np.arange(len(spectra)), taken)
            estimates.append(replace(placed, members=members))
        return _Contest(spectra, estimates, shifted, rng).play(part(tick, count / (count + 1), 1))

    # An even share misleads where one species is rare, and all that a map explains misleads among junk.
    contests = sort(True, part(tick, 0, 0.5)), sort(False, part(tick, 0.5, 1))
    # Two maps of the common molecule can gain more than a map of a rare one does.
    contest = max(contests, key=lambda each: (not each.has_twins(), logsumexp(each.logs, axis=0).mean()))
    rotations = np.array([own.estimate.rotations for own in contest.maps])
    back = np.argsort(order)
    return Sorted(softmax(contest.logs[:-1], axis=0)[:, back], rotations[:, back], contest.has_twins())


class _Contest:
    """Maps that share the images by their likelihoods, with junk as one more contestant."""

    def __init__(
        self,
        spectra: Spectra,
        estimates: list[Estimate],
        shifted: bool,
        rng: np.random.Generator,
        group: Group = IDENTITY,
    ) -> None:
        self.maps = [Alignment(spectra, each, FOLDS, group=group) for each in estimates]
        self.shares = np.full(len(estimates) + 1, 1 / (len(estimates) + 1))
        self._shifted = shifted
        self._rngs = rng.spawn(len(estimates))

    def play(self, tick: Tick, most_rounds: int = _MOST_ROUNDS) -> "_Contest":
        labels = None
        for done in range(most_rounds):
            tasks = [partial(self._fit, index) for index in range(len(self.maps))]
            share = part(tick, 1 - 0.8**done, 1 - 0.8 ** (done + 1))
            fits, junk = zip(*side_by_side(tasks, share), strict=True)
            self.logs = np.array([*fits, np.max(junk, axis=0)]) + np.log(self.shares)[:, None]
            chances = softmax(self.logs, axis=0)
            self.shares = (chances.sum(axis=1) + 1) / (chances.sum() + len(chances))
            for own, members in zip(self.maps, chances, strict=False):
                own.estimate = replace(own.estimate, members=members.astype(np.float32))
            if done >= FOLDS - 1 and np.mean(chances.argmax(axis=0) != labels) <= _FEW_MOVES:
                break
            labels = chances.argmax(axis=0)
        return self

    def has_twins(self) -> bool:
        fits = self.logs - np.log(self.shares)[:, None]
        odds = fits[:-1] - fits[-1]
        labels = self.logs.argmax(axis=0)
        used = [number for number in range(len(odds)) if np.sum(labels == number) >= 2 * FOLDS]
        if len(used) < 2:
            return False
        gains = np.array([np.median(odds[used][:, labels == number], axis=1) for number in used])
        is_alike = gains > _TWIN_FIT * np.diag(gains)[:, None]
        return bool(np.triu(is_alike & is_alike.T, 1).any())

    def _fit(self, index: int, tick: Tick) -> tuple[Array, Array]:
        own = self.maps[index]
        priors = Priors(even_views, shift_spread(own.estimate, self._shifted), own.group)
        placer = GridPlacer(own.spectra, own.estimate, own.precision, priors, self._rngs[index])
        placer.sweep(own, tick)
        return placer.as_junk + placer.odds, placer.as_junk


def splits_in_two(
    spectra: Spectra, estimate: Estimate, group: Group, shifted: bool, rng: np.random.Generator, tick: Tick
) -> bool:
    """Whether two maps explain the kept images far better than their one, which is then a blend."""
    rows = rng.permutation(np.flatnonzero(estimate.kept))[:_MOST_SUSPECTS]
    if len(rows) < FEWEST_TO_HALVE:
        return False
    spectra = spectra.crop(COARSE)[rows]
    whole = estimate[rows]
    # Two copies of the one map have as many chances on the coarse grid as two maps.
    one = _Contest(spectra, [whole, whole], shifted, rng, group).play(tick, 2)
    odds = np.logaddexp(*one.logs[:2]) - one.logs[2]
    better = (odds > np.median(odds)).astype(np.float32)
    parts = [replace(whole, members=each) for each in (better, 1 - better)]
    two = _Contest(spectra, parts, shifted, rng, group).play(tick, _MOST_ROUNDS // 3)
    gain = np.mean(logsumexp(two.logs, axis=0) - logsumexp(one.logs, axis=0))
    alike = correlate_shells(*(each.projector.volume for each in two.maps)).values[2:-1].mean()
    gains = gain > _SPLIT_GAIN * max(odds.mean(), FAINT_GAIN)
    return bool(two.shares[:2].min() >= LEAST_SPECIES and alike < _ALIKE and gains)


def holds_a_molecule(stack: Stack, hints: Hints, rows: Array, rng: np.random.Generator, tick: Tick) -> bool:
    """Whether two halves of these images, searched apart, come to the same poses. Junk does not."""
    rows = rows if hints.plain_junk is None else rows[~hints.plain_junk[rows]]
    if not max(LEAST_SPECIES * len(stack), FEWEST_TO_HALVE / 3) <= len(rows) < len(stack):
        return False
    share = len(rows) / len(stack)
    rows = rng.permutation(rows)[:_MOST_SUSPECTS]
    own = replace(hints.take(rows), diameter=estimate_diameter(stack.take(rows)), seen=None, rejected=None)
    search = Search(stack, rows, own, len(rows) // 2, rng, tick)
    attempts = []

    def find_map() -> Rounds[None]:
        found = yield from search.apart(search.random_start(), "C1")
        attempts.append((yield from find_group(search, found)))

    list(find_map())
    # Among empty ice, the halves may agree on a few stray blobs.
    is_common = share * attempts[0].estimate.kept.mean() >= LEAST_SPECIES / 2
    return bool(is_common and attempts[0].agreement >= AGREE)


def unexplained_shares(found: Attempt, rng: np.random.Generator) -> tuple[float, float] | tuple[None, None]:
    """The share of the searched images whose 2D class average no view of the map explains.

    A class may also blend views, or show a neighbour. So the second share counts only those whose images
    fit the map poorly too.
    """
    hints = found.search.hints
    if hints.pictures is None or hints.classes is None:
        return None, None
    source = found.source
    own = hints.take(np.delete(np.arange(len(hints.classes)), found.others))
    if own.classes is None or own.good is None or not own.good.any():
        return None, None
    numbers, members = np.unique(own.classes[own.good], return_inverse=True)
    like = source.spectra
    averages = reduce_images(hints.pictures, like.window, like.size, numbers, unit=like.unit)
    precision = source.precision
    priors = Priors(even_views, WIDEST_SHIFT_SPREAD, source.group)
    poses = random_start(len(numbers), rng)
    for _ in range(2):
        peaks = PeakPlacer(averages, poses, FOLDS * precision, priors, rng, lost=np.ones(len(numbers), bool))
        poses = peaks.place_all(source.projector)[0]
    # Finer shells of an average are blurred, and hold aligned noise.
    plane = disc(min(COARSE, like.size))
    roots = np.sqrt(precision[: len(plane.points)])
    views = source.projector.slices(poses.rotations, plane.size) * roots
    seen = recentre(averages.crop(plane.size).values, plane.points, poses.shifts) * roots
    products = np.sum(views * seen.conj(), axis=1).real
    odd = (products < _EXPLAINED * np.linalg.norm([views, seen], axis=2).prod(axis=0))[members]
    if odd.all() or not odd.any():
        return float(odd.mean()), float(odd.mean())
    placer = GridPlacer(like, source.estimate, precision, replace(priors, shift_spread=0.0), rng)
    placer.place_all(source.projector)
    odds = np.array([np.median(placer.odds[own.classes == each]) for each in numbers])[members]
    return float(odd.mean()), float(np.mean(odd & (odds < _POOR_FIT * np.median(odds[~odd]))))
