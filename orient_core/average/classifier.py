"""Learnt 2D classes, as a value that can sort further images."""

from dataclasses import dataclass, replace

import numpy as np

from orient_core.average.averages import Averages
from orient_core.average.learning import shell_transfer
from orient_core.average.matches import Matches, no_matches
from orient_core.average.matching import Templates, trial_shifts
from orient_core.data import Array, Images, Stack
from orient_core.errors import InputError
from orient_core.refine.hints import Hints
from orient_core.runtime.control import Tick, part
from orient_core.runtime.parallel import map_batches
from orient_core.volume.spectra import Spectra, reduce_images

# Each pass tries only a few shifts about the best so far.
_PASSES = 3
_BATCH = 100


@dataclass(frozen=True, eq=False)
class Matcher:
    """The classes as images are weighed against them."""

    templates: Templates
    window: int
    unit: float
    transfer: Array
    """(shells,) the CTF at which the templates are kept."""
    pictures: Images
    """(N, n, n) each class as an image of it would be without noise."""
    molecular: Array
    """(N,) true for those that may show a molecule: the kept ones, and some with less detail."""

    def match(self, stack: Stack, rng: np.random.Generator, tick: Tick) -> Matches:
        size = self.templates.size
        matches = no_matches(len(stack))
        gains = (shell_transfer(stack, np.arange(len(stack)), self.window, size) / self.transfer).astype("f4")
        passes = 1 if stack.centred else _PASSES
        for done in range(passes):
            spectra = reduce_images(stack.images, self.window, size, unit=self.unit, centres=matches.shifts)
            trials = trial_shifts(matches.shifts, 0 if stack.centred else self.window / size, rng)

            def work(rows: slice, spectra: Spectra = spectra, trials: Array = trials) -> None:
                matches.put(rows, self.templates.match(spectra[rows], gains[rows], trials[rows])[0])

            map_batches(work, len(stack), _BATCH, part(tick, done / passes, (done + 1) / passes))
        return matches


@dataclass(frozen=True, eq=False)
class Classifier:
    """N classes, the best first. `Averages` describes the first four fields."""

    images: Images
    detail: Array
    kept: Array
    pixel_size: float | None
    matcher: Matcher | None = None
    """None in a run that was saved without it."""
    chosen: bool = False
    """The user chose the kept classes, and the images of all others are left out."""

    def averages(self, matches: Matches, stack: Stack | None) -> Averages:
        members = matches.classes + 1, matches.angles, matches.shifts
        return Averages(self.images, self.detail, self.kept, *members, self.pixel_size, stack)

    def keeping(self, numbers: tuple[int, ...]) -> "Classifier":
        """With the user's choice of classes, counted from 1."""
        count = len(self.kept)
        if missing := [number for number in numbers if not 1 <= number <= count]:
            raise InputError(
                f"keep_averages names class {missing[0]}, but the 2D classes are 1 to {count}: "
                "choose among those."
            )
        return replace(self, kept=np.isin(np.arange(1, count + 1), numbers), chosen=True)

    def hints(self, hints: Hints, matches: Matches, mixture: bool) -> Hints:
        """What the matches of some images add to their hints."""
        assert self.matcher is not None
        # One molecule of a mixture may have less detail than another.
        good = self.matcher.molecular if mixture and not self.chosen else self.kept
        return replace(
            hints,
            poses=np.column_stack([matches.angles, matches.shifts]),
            classes=matches.classes,
            rejected=np.where(good[matches.classes], -1, matches.classes),
            plain_junk=~self.matcher.molecular[matches.classes],
            pictures=self.matcher.pictures,
        )
