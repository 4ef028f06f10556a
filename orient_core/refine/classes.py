"""Sort a mixture: peel maps off one by one, then let them compete for every image."""

from collections.abc import Generator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import softmax

from orient_core.data import Array
from orient_core.refine.attempts import AGREE
from orient_core.refine.halves import Searcher, finish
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
_MOST_SUSPECTS = 600


def sort_images(
    spectra: Spectra, start: Array, count: int, shifted: bool, rng: np.random.Generator, tick: Tick
) -> tuple[Array, Array]:
    """The (count, K) probability of each class for each image if it is no junk, and its (count, K, 3, 3) poses."""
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
    return _compete(spectra, estimates, shifted, rng, part(tick, count / (count + 1), 1))


def _compete(
    spectra: Spectra, estimates: list[Estimate], shifted: bool, rng: np.random.Generator, tick: Tick
) -> tuple[Array, Array]:
    maps, rngs = (
        [Alignment(spectra, each, _FOLDS, part(tick, 0, 0)) for each in estimates],
        rng.spawn(len(estimates)),
    )
    shares, labels = np.full(len(maps) + 1, 1 / (len(maps) + 1)), np.zeros(len(spectra), int)

    def fit(index: int, tick: Tick) -> tuple[Array, Array]:
        own = maps[index]
        priors = Priors(even_views, shift_spread(own.estimate, shifted))
        placer = GridPlacer(spectra, own.estimate, own.precision, priors, rngs[index])
        placer.sweep(own, tick)
        return placer.as_junk + placer.odds, placer.as_junk

    for done in range(1, _MOST_ROUNDS + 1):
        share = part(tick, 1 - 0.8 ** (done - 1), 1 - 0.8**done)
        fits, junk = zip(
            *side_by_side([partial(fit, index) for index in range(len(maps))], share), strict=True
        )
        logs = np.array([*fits, np.max(junk, axis=0)]) + np.log(shares)[:, None]
        chances = softmax(logs, axis=0)
        shares = (chances.sum(axis=1) + 1) / (len(spectra) + len(logs))
        for own, members in zip(maps, chances, strict=False):
            own.estimate = replace(own.estimate, members=members.astype(np.float32))
        before, labels = labels, logs.argmax(axis=0)
        if done >= _LEAST_ROUNDS and np.mean(labels != before) <= _FEW_MOVES:
            break
    return softmax(logs[:-1], axis=0), np.array([own.estimate.rotations for own in maps])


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
