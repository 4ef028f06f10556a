"""Sort a mixture: peel maps off one by one, then let them compete for every image."""

from collections.abc import Generator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import logsumexp, softmax

from orient_core.data import Array
from orient_core.geometry.symmetry import IDENTITY, Group
from orient_core.imaging.fsc import correlate_shells
from orient_core.refine.halves import AGREE, Searcher, finish
from orient_core.refine.placing import GridPlacer, Priors
from orient_core.refine.starts import (
    COARSE,
    FINE,
    Descent,
    in_step,
    place_against,
    random_start,
    shift_spread,
)
from orient_core.refine.views import even_views
from orient_core.runtime.control import Tick, part
from orient_core.runtime.parallel import side_by_side
from orient_core.volume.alignment import Alignment
from orient_core.volume.estimate import Estimate, point_estimate
from orient_core.volume.spectra import Spectra

_FOLDS = 4
_FEWEST_PEELED = 8
# The maps compete until fewer than this share of the images change class in a round.
_FEW_MOVES, _LEAST_ROUNDS, _MOST_ROUNDS = 0.004, 4, 25
# A second molecule is looked for in at most so many unexplained images.
_MOST_SUSPECTS = 500
# Two maps of one molecule are alike, though they may gain by sharing out the images by defocus. A second
# species differs in its FSC, gains this share of one map's gain over junk, and holds this share of images.
_ALIKE, _SPLIT_GAIN, _LEAST_SPECIES = 0.8, 0.03, 0.1
# Nats an image: below this gain over junk, noise could supply that share.
_LEAST_ODDS = 10.0
_SPLIT_ROUNDS, _FEWEST_TO_SPLIT = 8, 40


def sort_images(
    spectra: Spectra, start: Array, count: int, shifted: bool, rng: np.random.Generator, tick: Tick
) -> tuple[Array, Array]:
    """The (count, K) probability of each class for images that are no junk, and (count, K, 3, 3) poses."""
    left, estimates = np.arange(len(spectra)), []
    for index in range(count):
        share = part(tick, index / (count + 1), (index + 1) / (count + 1))
        starts = point_estimate(start[left]), random_start(len(left), rng)
        descents = [Descent(spectra[left], each, shifted, rng) for each in starts]
        for _ in in_step(descents, part(share, 0.5, 0.5)):
            pass
        best = max(descents, key=lambda descent: descent.log_likelihood)
        # A first map locks onto one species, whose images it then fits best.
        ranks = left[np.argsort(-best.placer.odds)]
        taken = ranks[: round(len(left) / (count - index))]
        left = np.sort(
            ranks[min(len(taken), len(ranks) - _FEWEST_PEELED) :] if len(ranks) > _FEWEST_PEELED else ranks
        )
        placed = place_against(
            best.alignment, spectra, point_estimate(start), shifted, rng, part(share, 1, 1)
        )[0]
        estimates.append(replace(placed, members=placed.membership * np.isin(np.arange(len(spectra)), taken)))
    contest = _Contest(spectra, estimates, shifted, rng).play(
        _MOST_ROUNDS, part(tick, count / (count + 1), 1)
    )
    return softmax(contest.logs[:-1], axis=0), np.array([own.estimate.rotations for own in contest.maps])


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
        self.maps = [Alignment(spectra, each, _FOLDS, group=group) for each in estimates]
        self._shifted, self._rngs = shifted, rng.spawn(len(estimates))
        self.shares = np.full(len(estimates) + 1, 1 / (len(estimates) + 1))

    def play(self, most_rounds: int, tick: Tick) -> "_Contest":
        labels = None
        for done in range(1, most_rounds + 1):
            tasks = [partial(self._fit, index) for index in range(len(self.maps))]
            fits, junk = zip(
                *side_by_side(tasks, part(tick, 1 - 0.8 ** (done - 1), 1 - 0.8**done)), strict=True
            )
            self.logs = np.array([*fits, np.max(junk, axis=0)]) + np.log(self.shares)[:, None]
            chances = softmax(self.logs, axis=0)
            self.shares = (chances.sum(axis=1) + 1) / (chances.sum() + len(chances))
            for own, members in zip(self.maps, chances, strict=False):
                own.estimate = replace(own.estimate, members=members.astype(np.float32))
            before, labels = labels, chances.argmax(axis=0)
            if done >= _LEAST_ROUNDS and np.mean(labels != before) <= _FEW_MOVES:
                break
        return self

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
    if len(rows) < _FEWEST_TO_SPLIT:
        return False
    spectra, whole = spectra.crop(COARSE)[rows], estimate[rows]
    # Two copies of the one map have as many chances on the coarse grid as two maps.
    one = _Contest(spectra, [whole, whole], shifted, rng, group).play(2, tick)
    odds = np.logaddexp(*one.logs[:2]) - one.logs[2]
    better = (odds > np.median(odds)).astype(np.float32)
    two = _Contest(
        spectra, [replace(whole, members=each) for each in (better, 1 - better)], shifted, rng, group
    )
    gain = np.mean(logsumexp(two.play(_SPLIT_ROUNDS, tick).logs, axis=0) - logsumexp(one.logs, axis=0))
    alike = correlate_shells(*(each.model.volume for each in two.maps)).values[2:-1].mean()
    return bool(
        two.shares[:2].min() >= _LEAST_SPECIES
        and alike < _ALIKE
        and gain > _SPLIT_GAIN * max(odds.mean(), _LEAST_ODDS)
    )


def holds_a_molecule(spectra: Spectra, shifted: bool, rng: np.random.Generator, tick: Tick) -> bool:
    """Whether two halves of these images, searched apart, come to the same poses. Junk does not."""
    some = spectra[rng.permutation(len(spectra))[:_MOST_SUSPECTS]]
    searcher = Searcher((some[::2], some[1::2]), shifted, rng, tick)

    def search() -> Generator[Descent, None, float]:
        starts = [random_start(len(half), rng) for half in searcher.spectra]
        return (
            yield from searcher.find_group((yield from searcher.solve(starts, "C1", (COARSE, FINE))))
        ).agreement

    return finish(search()) >= AGREE
