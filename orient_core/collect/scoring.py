"""The resolution that a plan at the virtual microscope earns, from the specimen's true views and signal.

It is calculated, so that plans compare on equal terms and no lucky noise beats the best one.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy.fft

from orient_core.collect.microscope import IMAGING, PER_TURN, TURNS, Specimen, signal_left
from orient_core.diagnose.fourier_sampling import CONE_DEG, TILTS_DEG, Sampling
from orient_core.geometry.sphere import fibonacci_sphere
from orient_core.imaging.fourier import frequencies
from orient_core.imaging.fsc import HALF_MAP_LEVEL
from orient_core.imaging.projection import project

_AXES = fibonacci_sphere(800)[:400]


class Forecast:
    def __init__(self, specimen: Specimen) -> None:
        box = IMAGING.box
        exposure, poses = specimen.exposure(0, 0)
        clean = project(exposure.volume, poses, box)
        exposure.imaging.apply(clean)
        shells = np.rint(box * np.hypot(*frequencies(box))).astype(int).ravel()
        power = np.mean(np.abs(scipy.fft.rfft2(clean)) ** 2, axis=0).ravel()
        noise = box**2 * clean.var(axis=(1, 2)).mean() / IMAGING.snr
        self._cycles = np.arange(1, box // 2)
        snr = (np.bincount(shells, power) / np.bincount(shells))[self._cycles] / noise
        # A slice covers 1 / 2k of the shell at k cycles, and each half map gets half of a turn's particles.
        self._per_turn = snr / (2 * self._cycles) * PER_TURN * (1 - IMAGING.junk) / 2
        sampling = Sampling(specimen.level_poses()[:, :, 2])
        self._sampling = {tilt: sampling.at(_AXES, tilt) * signal_left(tilt) for tilt in TILTS_DEG}
        cones = np.abs(_AXES @ _AXES.T) > np.cos(np.radians(CONE_DEG))
        self._cones = cones / cones.sum(axis=1, keepdims=True)
        self.width = box * (exposure.pixel_size or 1)
        """Of the box in Å, which is the resolution of a direction that no image has seen."""

    def resolution(self, tilts: Sequence[int]) -> float:
        """In Å, of the worst direction, for the tilt of each turn."""
        snr = np.outer(np.sum([self._sampling[tilt] for tilt in tilts], axis=0), self._per_turn)
        worst = np.minimum.accumulate((self._cones @ (snr / (1 + snr))).min(axis=0))
        return self.width / float(np.interp(-HALF_MAP_LEVEL, -worst, self._cycles))

    def best_plan(self) -> tuple[int, ...]:
        """Of those that tilt once, after one turn or more."""
        plans = [switching(level, tilt) for tilt in TILTS_DEG for level in range(1, TURNS)]
        return min(plans, key=lambda plan: round(self.resolution(plan), 2))


def switching(level_turns: int, tilt_deg: int) -> tuple[int, ...]:
    return (0,) * level_turns + (tilt_deg,) * (TURNS - level_turns)


@lru_cache(maxsize=64)
def forecast(number: int) -> Forecast:
    return Forecast(Specimen.of(number))
