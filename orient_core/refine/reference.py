"""Start from a given map, of which only the outline is used."""

import numpy as np
import scipy.fft

from orient_core.data import DensityMap
from orient_core.geometry.registration import register_consensus
from orient_core.geometry.resampling import reframe
from orient_core.geometry.rotations import flip_hand, random_rotations
from orient_core.geometry.symmetry import Group, has_turns, turn_group
from orient_core.imaging.fsc import shell_radii
from orient_core.refine.placing import GridPlacer, Priors, even_views
from orient_core.refine.placing.placers import SHIFT_PASSES
from orient_core.refine.search.attempt import adopt_frame
from orient_core.refine.search.numbers import COARSE, FIRST_SHIFT_SPREAD
from orient_core.runtime.control import Tick
from orient_core.volume.estimate import Estimate, random_start
from orient_core.volume.grid import ball
from orient_core.volume.projector import Projector
from orient_core.volume.spectra import Spectra, disc

REFERENCE_CYCLES = 5
"""Across the window, which is a little wider than the particle: about 60 Å for a ribosome."""

# A shell that shows no signal above the noise still gets this share of its power.
_LEAST_SIGNAL = 0.02


def place_by_reference(
    reference: DensityMap,
    window_angstrom: float | None,
    window_share: float,
    spectra: Spectra,
    shifted: bool,
    rng: np.random.Generator,
    tick: Tick,
    cycles: float,
) -> Estimate:
    """Poses against the reference up to `cycles`. Unless both sizes are known in Å, it spans the box."""
    if window_angstrom and reference.voxel_size:
        window_share = window_angstrom / (reference.voxel_size * len(reference.data))
    peak = np.abs(reference.data).max() or 1
    volume = reframe(reference.data / peak, window_share, COARSE) * ball(COARSE)
    coarse = spectra.crop(COARSE)
    # The images' filters and grey scale are unknown, so each shell takes the power that their signal has.
    total = coarse.shell_power()
    plane = disc(coarse.size)
    slices = Projector(volume).slices(random_rotations(50, rng), coarse.size)
    own = plane.shell_means(np.mean(np.abs(slices) ** 2, axis=0))
    gains = np.sqrt(np.maximum(total - spectra.noise_variance(), _LEAST_SIGNAL * total) / (own + 1e-30))
    radii = shell_radii(COARSE)
    passed = np.interp(radii, np.arange(len(gains)), gains) * np.clip(cycles + 0.5 - radii, 0, 1)
    projector = Projector(scipy.fft.irfftn(scipy.fft.rfftn(volume) * passed, volume.shape).astype(np.float32))
    estimate = random_start(len(coarse), rng)
    precision = (1 / total[plane.shells]).astype(np.float32)
    for _ in range(SHIFT_PASSES if shifted else 1):
        priors = Priors(even_views, FIRST_SHIFT_SPREAD * shifted)
        placer = GridPlacer(coarse, estimate, precision, priors, rng)
        estimate = Estimate(placer.place_all(projector, tick)[0].draws, estimate.scales, estimate.weights)
    return estimate


def return_to_reference(
    estimate: Estimate, placed: Estimate, group: Group, equivalent: Group
) -> tuple[Estimate, Group]:
    """Move poses, and the turns that images cannot tell apart, to where the reference `placed` them.

    An imposed group must stay on RELION's axes. From a reference that lies otherwise it takes only the hand.
    """
    kept = estimate.kept
    back = register_consensus(placed.rotations[kept], estimate.rotations[kept], equivalent)
    turn = flip_hand(back.turn.T) if back.mirrored else back.turn.T

    def move(turns: Group) -> Group:
        return turn_group(flip_hand(turns) if back.mirrored else turns, turn)

    if not has_turns(group, move(group)):
        # With the mirror in z this is an inversion, which leaves every group as it is.
        turn = np.diag([-1.0, -1.0, 1.0]) if back.mirrored else np.eye(3)
    moved = estimate.moved(turn, mirrored=back.mirrored)
    if len(equivalent) == 1:
        return adopt_frame(moved, placed, group)[0], group
    return moved, group if len(group) == len(equivalent) else move(equivalent)
