"""Stochastic expectation–maximisation of 2D classes at one resolution.

As in 3D, the images are dealt into folds, and each fold is matched against the averages of the others. So no
image is held in a class by its own noise, and the averages improve several times in a round.
"""

from itertools import pairwise

import numpy as np

from orient_core.average.matches import Matches
from orient_core.average.matching import Templates, expand, layout, trial_shifts
from orient_core.average.shapes import signal_beyond_shape
from orient_core.data import Array, Stack, even_sample
from orient_core.imaging.ctf import radial_transfer
from orient_core.runtime.control import Tick, part
from orient_core.runtime.parallel import map_batches
from orient_core.volume.spectra import reduce_images

# A fold has at least so many images, or the threads would mostly wait for each other.
_FOLDS, _FOLD_IMAGES = 8, 250
_BATCH = 200
_CTF_IMAGES = 200
# In windows. A blurred average absorbs part of the shifts, so their prior is kept wider than they are.
_LEAST_SHIFT_SPREAD = 0.02
_SPREAD_ROOM = 1.1
# A class is seeded again when it has less than this share of an average class's images.
_DYING = 0.3
# Nats an image. A class with less signal than this shows nothing but aligned noise.
_EMPTY_NATS = 2.0


def shell_transfer(stack: Stack, rows: Array, window: int, size: int) -> Array:
    """(K, shells) the CTF of these images."""
    return radial_transfer(stack, rows, (np.arange(len(layout(size).freedom)) + 1) * stack.box / window)


def typical_transfer(stack: Stack, window: int, size: int) -> Array:
    """(shells,) its root mean square, at which the classes are kept."""
    rows = even_sample(np.arange(len(stack)), _CTF_IMAGES)
    return np.sqrt(np.mean(shell_transfer(stack, rows, window, size) ** 2, axis=0))


class Learner:
    """Improves the `matches` of the images at `rows`, in place."""

    def __init__(
        self,
        stack: Stack,
        rows: Array,
        matches: Matches,
        count: int,
        window: int,
        size: int,
        rng: np.random.Generator,
    ) -> None:
        self._stack = stack
        self._rows = rows
        self._rng = rng
        self.matches = matches
        self.count = count
        self.window = window
        self.size = size
        self._form = layout(self.size)
        self.transfer = typical_transfer(stack, window, size)
        self._gains = (shell_transfer(stack, rows, window, size) / self.transfer).astype(np.float32)
        folds = min(2 * int(np.clip(len(rows) // (2 * _FOLD_IMAGES), 2, _FOLDS // 2)), max(len(rows), 2))
        edges = np.linspace(0, len(rows), folds + 1).astype(int)
        self._folds = [slice(start, stop) for start, stop in pairwise(edges)]
        spectra = reduce_images(stack.images, window, size, rows, centres=matches.shifts)
        self.unit = spectra.unit
        images = expand(spectra, matches.shifts[:, None])[:, 0]
        self._aligned = self._form.turn(images, -matches.angles)
        self._variance = self._form.power(images - images.mean(axis=0)).mean(axis=0) / self._form.freedom
        self._floor = 1e-4 * self._variance.max() + 1e-20
        self._variance += self._floor
        self._sum_folds()

    def step(self, shift_spread: float | None, draw: bool, tick: Tick) -> None:
        """One round. Matches are drawn from the posterior, or else are the best."""
        stack = self._stack
        shifts = self.matches.shifts
        count = len(self._folds)
        spectra = reduce_images(
            stack.images, self.window, self.size, self._rows, unit=self.unit, centres=shifts
        )
        trials = trial_shifts(shifts, self.window / self.size * (not stack.centred), self._rng)
        quantiles = self._rng.random(len(spectra)) if draw else None
        misfit = np.empty_like(self._gains)
        for index, fold in enumerate(self._folds):
            templates = self.templates(index, shift_spread)

            def work(batch: slice, templates: Templates = templates, first: int = fold.start) -> None:
                rows = slice(first + batch.start, first + batch.stop)
                drawn = None if quantiles is None else quantiles[rows]
                found, aligned = templates.match(spectra[rows], self._gains[rows], trials[rows], drawn)
                predicted = templates.coefficients[found.classes] * self._gains[rows][:, self._form.shells]
                misfit[rows] = self._form.power(aligned - predicted)
                self.matches.put(rows, found)
                self._aligned[rows] = aligned

            length = fold.stop - fold.start
            size = -(-length // (2 * -(-length // (2 * _BATCH))))
            map_batches(work, length, size, part(tick, index / count, (index + 1) / count))
            self._sums[index], self._weights[index] = self._sum(fold)
        self._variance = misfit.mean(axis=0) / self._form.freedom + self._floor

    def templates(self, without: int | None = None, shift_spread: float | None = None) -> Templates:
        """The Wiener-filtered averages of all folds, or of all but one."""
        others = np.arange(len(self._folds)) != without
        weights = self._weights[others].sum(axis=0) + 1e-6
        means = self._sums[others].sum(axis=0) / weights[:, self._form.shells]
        noise = self._variance * self._form.freedom / weights
        signal = np.maximum(self._form.power(means) - noise, 0.05 * noise)
        # Wrong matches hide a class's detail, so it is filtered as if it had some of the others'.
        signal = (signal + np.median(signal, axis=0)) / 2
        coefficients = means * (signal / (signal + noise))[:, self._form.shells]
        found = _SPREAD_ROOM * float(np.sqrt(np.mean(self.matches.shifts**2)))
        spread = shift_spread or max(found, _LEAST_SHIFT_SPREAD * self.window)
        return Templates(self.size, coefficients.astype(np.complex64), self._variance, spread)

    def sizes(self) -> Array:
        return np.bincount(self.matches.classes, minlength=self.count)

    def halves(self) -> Array:
        """(2, N, Q) the two half averages of each class."""
        weights = np.array([self._weights[half::2].sum(axis=0) for half in (0, 1)])
        sums = np.array([self._sums[half::2].sum(axis=0) for half in (0, 1)])
        return sums / (weights + 1)[..., self._form.shells]

    def signal(self) -> Array:
        """(N, shells) the nats an image that they share."""
        first, second = self.halves()
        return (first * second.conj()).real @ self._form.members / (2 * self._variance)

    def intricate_signal(self) -> Array:
        """(N,) the part of that which no plain shape explains."""
        return signal_beyond_shape(self.halves(), self.size, self.transfer, self._variance)

    def reseed(self, worth: Array) -> None:
        """Give each class that is dying, or is a second one of pure noise, half of the images of another.

        The one that is split has most images times (N,) `worth`.
        """
        classes = self.matches.classes
        sizes = self.sizes()
        empty = self.signal().sum(axis=1) < _EMPTY_NATS
        ice = int(np.argmax(sizes * empty)) if empty.any() else None
        spent = empty | (sizes < _DYING * sizes.mean())
        claims = np.where(spent, 0, sizes * worth)
        for label in np.flatnonzero(spent).tolist():
            donor = int(claims.argmax())
            if label == ice or sizes[donor] < 4 * _DYING * sizes.mean() or not claims[donor]:
                continue
            # They find a new class in the next round, and until then weigh little in the largest.
            classes[classes == label] = sizes.argmax() if ice is None else ice
            members = np.flatnonzero(classes == donor)
            classes[members[self._halve(members)]] = label
            sizes[[label, donor]] = sizes[donor] // 2
            claims[[label, donor]] = claims[donor] / 2
        self._sum_folds()

    def _halve(self, members: Array) -> Array:
        """Those on one side of the direction in which a class's images differ most."""
        images = (self._aligned[members] / np.sqrt(self._variance[self._form.shells])).astype(np.complex64)
        images = (images - images.mean(axis=0)).view(np.float32)
        along = self._rng.standard_normal(len(members)).astype(np.float32)
        for _ in range(8):
            along = images @ (along @ images)
            along /= np.linalg.norm(along) + np.float32(1e-30)
        return along > np.median(along)

    def _sum_folds(self) -> None:
        self._sums, self._weights = map(np.array, zip(*map(self._sum, self._folds), strict=True))

    def _sum(self, fold: slice) -> tuple[Array, Array]:
        members = (self.matches.classes[fold] == np.arange(self.count)[:, None]).astype(np.float32)
        gains = self._gains[fold]
        weighted = np.ascontiguousarray(self._aligned[fold] * gains[:, self._form.shells])
        return (members @ weighted.view(np.float32)).view(np.complex64), members @ gains**2
