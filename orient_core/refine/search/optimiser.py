"""One search for a map: rounds on a grid of poses, until the likelihood stops rising."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from orient_core.geometry.symmetry import point_group
from orient_core.refine.placing import GridPlacer, Priors, even_views
from orient_core.refine.search import numbers
from orient_core.runtime.control import Tick, part
from orient_core.runtime.parallel import side_by_side
from orient_core.volume.alignment import Alignment
from orient_core.volume.estimate import Estimate
from orient_core.volume.spectra import Spectra


def signal_nats(spectra: Spectra) -> float:
    """How much the images differ from each other beyond their noise, at the coarse size."""
    variances = np.var(spectra.crop(numbers.COARSE).values, axis=0)
    return max(float(np.sum(variances / spectra.noise_variance() - 1)), 1.0)


def images_needed(spectra: Spectra) -> int:
    """How many images the search takes."""
    wanted = numbers.USUAL_IMAGES * max(numbers.AMPLE_SIGNAL / signal_nats(spectra), 1) ** 2
    return min(len(spectra), int(wanted))


class Optimiser:
    def __init__(
        self,
        spectra: Spectra,
        estimate: Estimate,
        shifted: bool,
        rng: np.random.Generator,
        symmetry: str = "C1",
        sizes: tuple[int, ...] = (numbers.COARSE, numbers.FINE),
        anchored: bool = False,
    ) -> None:
        """An `anchored` map stays where the estimate puts it; any other slides to the particles' centre."""
        self.spectra = spectra
        self.estimate = estimate
        self.symmetry = symmetry
        self.group = point_group(symmetry)
        self.done = False
        # The centre of symmetry need not be the centre of the images.
        self._shifted = shifted or len(self.group) > 1
        self._anchored = anchored
        self._rng = rng.spawn(1)[0]
        self._sizes = list(sizes)
        self._history: list[float] = []

    @property
    def size(self) -> int:
        return self._sizes[0]

    def step(self, tick: Tick) -> None:
        size = self.size
        if not self._history:
            start = self.estimate if self._anchored else self.estimate.centred(self.group)
            spectra = self.spectra.crop(size)
            self.alignment = Alignment(spectra, start, numbers.FOLDS, part(tick, 0, 0), self.group)
            self.alignment.boldness = numbers.BOLDNESS
        own = self.alignment
        priors = Priors(even_views, self._shift_spread(own.estimate, size), self.group)
        self.placer = GridPlacer(own.spectra, own.estimate, own.precision, priors, self._rng)
        self._history.append(float(self.placer.sweep(own, tick).mean()))
        self.estimate = own.estimate
        self.standing = self._history[-1]
        """The last round's log likelihood, which ranks searches that are still rising."""
        # A strong map that was found at the coarse size has only to settle.
        settling = size == numbers.FINE and self.placer.gain > numbers.FAINT_GAIN
        patience = numbers.PATIENCE // (1 + settling)
        self.log_likelihood = float(np.mean(self._history[-patience:]))
        earlier = self._history[-2 * patience : -patience]
        least = min(numbers.LEAST_RISE * self.placer.gain, numbers.LEAST_NATS)
        level = len(earlier) == patience and self.log_likelihood < np.mean(earlier) + least
        if level or len(self._history) >= numbers.MOST_ROUNDS:
            self._sizes.pop(0)
            self._history = []
            self.done = not self._sizes

    def _shift_spread(self, estimate: Estimate, size: int) -> float:
        spread = shift_spread(estimate, self._shifted)
        if not spread or size > numbers.COARSE:
            return spread
        # A map without features finds no shifts, and so would close their prior for good.
        roomy = min(numbers.SHIFT_ROOM * spread, numbers.WIDEST_SHIFT_SPREAD)
        return max(spread, roomy, numbers.FIRST_SHIFT_SPREAD / 2)


def shift_spread(estimate: Estimate, shifted: bool) -> float:
    """The prior on shifts that the estimate suggests."""
    if not shifted:
        return 0.0
    return estimate.shift_prior() if estimate.shifts.any() else numbers.FIRST_SHIFT_SPREAD


class Stepper(Protocol):
    done: bool

    @property
    def size(self) -> int: ...

    def step(self, tick: Tick) -> None: ...


def in_step(steppers: Sequence[Stepper], tick: Tick) -> Iterator[None]:
    """Give each a round at the same time, and yield, until all are done."""
    while going := [each for each in steppers if not each.done]:
        # Rounds of one size take equally long, so no core waits for another.
        smallest = min(each.size for each in going)
        side_by_side([each.step for each in going if each.size == smallest], tick)
        yield
