"""One coarse search, from given or random poses, for the basin of a map."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from orient_core.data import Array
from orient_core.geometry.registration import mse
from orient_core.geometry.rotations import random_rotations
from orient_core.geometry.symmetry import IDENTITY, point_group
from orient_core.refine.placing import GridPlacer, Priors
from orient_core.refine.views import even_views
from orient_core.runtime.control import Tick, part
from orient_core.runtime.parallel import side_by_side
from orient_core.volume.alignment import Alignment
from orient_core.volume.estimate import Estimate, point_estimate
from orient_core.volume.spectra import Spectra

COARSE, FINE = 16, 24
"""Voxels across the window. The first map has few local optima, and the second tells similar views apart."""
SHELL_GROUPS, SHELL_SIZE = ("O", "I", "T"), 32
"""A shell shows its group only once that is imposed, and its views differ only in finer detail."""
FIRST_SHIFT_SPREAD = 0.03
"""In windows: about how well particle pickers centre."""
# In windows. At 0 the prior would hold every shift where it is for good.
_LEAST_SHIFT_SPREAD = 0.002
# A blurred map absorbs part of the shifts. Given no room, they would take dozens of rounds to grow.
_SPREAD_ROOM, _WIDEST_SPREAD = 1.3, 0.07
# Each fold updates the map once in a round, and is placed without a quarter of the images.
_FOLDS = 4
# Wrong poses hide signal from the Wiener filter, which would then keep out the shells that could mend them.
_BOLDNESS = 3.0
# A large set can afford more maps in a round, and each then lacks fewer images.
_IMAGES_PER_FOLD, _MOST_FOLDS = 200, 8
# Each pass tries only a few shifts about the best so far.
_SHIFT_PASSES = 3
_MOST_ROUNDS = {COARSE: 40, FINE: 20, SHELL_SIZE: 20}
# Drawn poses make the likelihood noisy, so it is averaged over this many rounds. The gain is in nats.
_PATIENCE, _LEAST_GAIN = {COARSE: 4, FINE: 2, SHELL_SIZE: 3}, 0.1
# Below this gain over junk, a map creeps on for dozens of rounds before it takes shape, and needs patience.
_FAINT_GAIN, _FAINT_PATIENCE, _FAINT_LEAST_GAIN, _FAINT_ROUNDS = 8.0, 5, 0.04, 80
# Two searches agree if their MSE is within this factor and margin of that between two rounds of one. The
# limit keeps two sets of nearly random poses from agreeing.
_AGREEING_FACTOR, _AGREEING_MARGIN, _AGREEING_LIMIT = 1.3, 0.02, 1.5
# The MSE between two rounds that only the grid separates.
_GRID_JITTER = 0.1
_FEWEST_IMAGES, _MOST_IMAGES = 1000, 6000
# A subset must save this much to be worth placing the other images afterwards.
_LEAST_SAVING = 1.5
# The signal, in nats an image, at which the fewest images are enough. Half as much needs four times as many.
_AMPLE_SIGNAL = 25.0


@dataclass(frozen=True, eq=False)
class Candidate:
    """A search as it stands after a round."""

    estimate: Estimate
    alignment: Alignment
    log_likelihood: float
    jitter: float
    """The MSE between this round's poses and the last's."""

    def agrees_with(self, rotations: Array) -> bool:
        """Whether other poses differ from these by little more than these do from round to round."""
        limit = min(_AGREEING_FACTOR * self.jitter + _AGREEING_MARGIN, _AGREEING_LIMIT)
        return mse(rotations, self.estimate.rotations) < limit


def shift_spread(estimate: Estimate, shifted: bool) -> float:
    """The prior on shifts that the estimate suggests."""
    if not shifted:
        return 0.0
    return max(estimate.shift_spread(), _LEAST_SHIFT_SPREAD) if estimate.shifts.any() else FIRST_SHIFT_SPREAD


def images_needed(spectra: Spectra) -> int:
    """How many images the search takes, from how much they differ beyond their noise."""
    variances = np.var(spectra.crop(COARSE, _MOST_IMAGES).values, axis=0)
    signal = max(float(np.sum(variances / spectra.noise_variance() - 1)), 1.0)
    wanted = np.clip(_FEWEST_IMAGES * (_AMPLE_SIGNAL / signal) ** 2, _FEWEST_IMAGES, _MOST_IMAGES)
    return len(spectra) if len(spectra) < _LEAST_SAVING * wanted else int(wanted)


class Descent:
    """Rounds on a grid of poses at each of `sizes`, until the likelihood stops rising."""

    def __init__(
        self,
        spectra: Spectra,
        estimate: Estimate,
        shifted: bool,
        rng: np.random.Generator,
        symmetry: str = "C1",
        sizes: tuple[int, ...] = (COARSE, FINE),
        anchored: bool = False,
    ) -> None:
        """An `anchored` map stays where the estimate puts it; any other slides to the particles' centre."""
        self.spectra, self.estimate, self.done = spectra, estimate, False
        self.symmetry, self.group = symmetry, point_group(symmetry)
        # The centre of symmetry need not be the centre of the images.
        self._shifted, self._anchored = shifted or len(self.group) > 1, anchored
        self._rng, self._sizes, self._history = rng.spawn(1)[0], list(sizes), list[float]()
        self._faint = False

    def step(self, tick: Tick) -> None:
        size, history = self._sizes[0], self._history
        if not history:
            self._faint_rounds = 0
            start = self.estimate if self._anchored else self.estimate.centred(self.group)
            folds = int(np.clip(len(self.spectra) // _IMAGES_PER_FOLD, _FOLDS, _MOST_FOLDS))
            self.alignment = Alignment(self.spectra.crop(size), start, folds, part(tick, 0, 0), self.group)
        before, self.alignment.boldness = self.alignment.estimate, _BOLDNESS
        spread = shift_spread(before, self._shifted)
        if self._shifted and (size == COARSE or self._faint):
            # A map without features finds no shifts, and so would close their prior for good.
            spread = max(spread, FIRST_SHIFT_SPREAD * (1 if self._faint else 0.5))
        if size == COARSE and spread:
            spread = (
                max(spread, min(_SPREAD_ROOM * shift_spread(before, True), _WIDEST_SPREAD))
                if history
                else spread
            )
        priors = Priors(even_views, spread, self.group)
        self.placer = GridPlacer(self.alignment.spectra, before, self.alignment.precision, priors, self._rng)
        history.append(float(self.placer.sweep(self.alignment, tick).mean()))
        self.estimate, self._before = self.alignment.estimate, before
        patience, least, most = _PATIENCE[size], _LEAST_GAIN, _MOST_ROUNDS[size]
        self._faint = self.placer.gain < _FAINT_GAIN
        if self._faint:
            self._faint_rounds += 1
            patience, least, most = _FAINT_PATIENCE, _FAINT_LEAST_GAIN, _FAINT_ROUNDS
        self.log_likelihood = float(np.mean(history[-patience:]))
        earlier = history[-2 * patience : -patience]
        level = len(earlier) == patience and self.log_likelihood < np.mean(earlier) + least
        if level or len(history) >= most + self._faint_rounds * (most < _FAINT_ROUNDS):
            self._sizes, self._history = self._sizes[1:], []
            self.done = not self._sizes

    def contradicts(self, rotations: Array) -> bool:
        """Whether other poses for the same images differ from these by more than the grid's coarseness."""
        return len(rotations) != len(self.spectra) or not replace(
            self.candidate(), jitter=_GRID_JITTER
        ).agrees_with(rotations)

    def candidate(self) -> Candidate:
        jitter = mse(self._before.rotations, self.estimate.rotations, self.group)
        return Candidate(self.estimate, self.alignment, self.log_likelihood, jitter)


class Stepper(Protocol):
    done: bool

    def step(self, tick: Tick) -> None: ...


def in_step(steppers: Sequence[Stepper], tick: Tick) -> Iterator[None]:
    """Give each a round at the same time, and yield, until all are done."""
    while going := [each.step for each in steppers if not each.done]:
        side_by_side(going, tick)
        yield


def random_start(count: int, rng: np.random.Generator) -> Estimate:
    return point_estimate(random_rotations(count, rng))


def place_against(
    source: Alignment,
    spectra: Spectra,
    estimate: Estimate,
    shifted: bool,
    rng: np.random.Generator,
    tick: Tick,
    roughly: bool = False,
) -> tuple[Estimate, Array]:
    """Poses and log likelihoods of images that are not in the source's map. Shifts start from `estimate`.

    All views are tried at one size, so that likelihoods compare between groups, unless only the poses are
    wanted, `roughly`.
    """
    spread = shift_spread(source.estimate, shifted or len(source.group) > 1)
    spectra = spectra.crop(source.spectra.size if roughly else min(source.spectra.size, FINE))
    priors = Priors(even_views, spread, source.group if roughly else IDENTITY)
    precision = source.precision[: spectra.values.shape[1]]
    for _ in range(_SHIFT_PASSES if spread and not roughly else 1):
        estimate, fits = GridPlacer(spectra, estimate, precision, priors, rng).place_all(source.model, tick)
    return estimate, fits


def search_starts(
    spectra: Spectra, start: Array, shifted: bool, rng: np.random.Generator, tick: Tick
) -> Iterator[Candidate]:
    """Each round of one search from `start`, without symmetry. `attempts` is what confirms a search."""
    descent = Descent(spectra, point_estimate(start), shifted, rng)
    return (descent.candidate() for _ in in_step([descent], tick))
