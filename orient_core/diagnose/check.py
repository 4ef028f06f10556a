"""Judge the poses of any program by the images that its file names.

The images are searched anew, each against the map of the others, starting from the file's poses. Right poses
stay where they are. Wrong ones move, even if they agree with each other, as those of a collapse do.
"""

from dataclasses import dataclass

import numpy as np

from orient_core.data import Array, Rotations, ShiftsInPixels, Stack
from orient_core.diagnose.rebalance import crowding
from orient_core.diagnose.verdicts import STAYING, Trust, apply_tests, passes
from orient_core.errors import InputError
from orient_core.geometry.registration import register_consensus
from orient_core.geometry.symmetry import Group, nearest_copies, point_group
from orient_core.imaging.diameter import estimate_diameter
from orient_core.io import Poses
from orient_core.io.stacks import locate_images
from orient_core.prepare.load import load_images
from orient_core.refine.hints import Hints
from orient_core.refine.search.numbers import COARSE, FINE
from orient_core.refine.search.optimiser import Optimiser
from orient_core.runtime.control import Tick, no_tick, part
from orient_core.runtime.display import Displayed
from orient_core.runtime.parallel import serial_blas
from orient_core.runtime.streams import stream
from orient_core.volume.estimate import Draws, Estimate, point_estimate
from orient_core.volume.reconstruction import Reconstruction, reconstruct

FEWEST_IMAGES = 30

# The sample is bounded in images, in their copies under the group, and in the pixels that must be read.
_IMAGES = 3000
_COPIES = 12_000
_PIXELS = 150_000_000
_LEAST_SAMPLE = 300
_BOX = 64
# Coarse rounds let a collapse come apart, and fine ones tell similar views apart.
_ROUNDS = {COARSE: 8, FINE: 5}
# The trace of a turn by 25°, which is over twice the step of the search grid.
_NEAR = 1 + 2 * np.cos(np.radians(25))
# The commonest views are this share of the images. They are a pile if so many of them are doubtful, and that
# is this many times as often as elsewhere.
_COMMONEST = 0.25
_PILE = 0.4
_PILE_RATIO = 2.0


@dataclass(frozen=True, eq=False, repr=False)
class Check(Displayed):
    """The arrays follow `rows`. The poses and the maps are on RELION's axes for the group."""

    rows: Array
    """The sample, as rows of the file."""
    stack: Stack
    rotations: Rotations
    """The file's."""
    shifts: ShiftsInPixels
    junk: Array
    misassigned: Array
    """True for a particle that fits clearly better at another pose."""
    fit: Array
    """Nats by which the map explains the image better than junk would."""
    reconstruction: Reconstruction
    """At the file's poses."""
    trust: Trust
    pile: str | None
    """`junk` or `misassigned`, if such images make up the commonest views."""

    def badness(self, count: int) -> Array:
        """(count,) for all rows of the file: up to 1 by rank of fit, more if doubtful, NaN if not sampled."""
        values = np.full(count, np.nan)
        ranks = (np.argsort(np.argsort(-self.fit)) + 0.5) / len(self.fit)
        values[self.rows] = ranks + 10 * (self.junk | self.misassigned)
        return values


def check_poses(poses: Poses, symmetry: str = "C1", rows: Array | None = None, tick: Tick = no_tick) -> Check:
    """Test a file's poses against its images, on a sample if they are many.

    Args:
        poses: As `read_poses` gives them. Their stacks must be at hand.
        symmetry: The point group that the poses were refined with.
        rows: The rows to sample from, which must share one frame; all by default.
        tick: Called with the fraction done.

    Returns:
        A verdict, the images that are junk or misassigned, and half maps.

    Raises:
        InputError: The images are too few, or cannot be found or read.
    """
    group = point_group(symmetry)
    rng = stream(0, "check")
    rows = np.arange(len(poses)) if rows is None else rows
    if len(rows) < FEWEST_IMAGES:
        raise InputError(f"A check needs at least {FEWEST_IMAGES} images, and there are {len(rows)}.")
    box = locate_images(poses.particles(rows[:1]), poses.path.parent).metadata.box or _BOX
    count = max(min(_IMAGES, _COPIES // len(group), _PIXELS // box**2), _LEAST_SAMPLE)
    rows = np.sort(rng.permutation(rows)[:count])
    chosen = locate_images(poses.particles(rows), poses.path.parent)
    stack = load_images(chosen, tick=part(tick, 0, 0.2), centre=False, most_pixels=_BOX)
    rows = rows[stack.ids]
    given = poses.on_relion_axes(symmetry, rows)

    order = rng.permutation(len(rows))
    hints = Hints(estimate_diameter(stack))
    with serial_blas():
        measured = hints.measure(stack.images, order, point_estimate(given[order]), group).diameter
    # Wrong poses make a blurred map, which may be smaller than the particle.
    hints = Hints(max(hints.diameter, measured))
    window = hints.window()
    spectra = hints.reduce(stack.images, order, window, FINE, None)
    estimate = point_estimate(given[order])
    history = list[Estimate]()
    total = sum(_ROUNDS.values())
    with serial_blas():
        for size, rounds in _ROUNDS.items():
            optimiser = Optimiser(spectra, estimate, True, rng, symmetry, (size, size), anchored=True)
            for done in range(len(history), len(history) + rounds):
                optimiser.step(part(tick, 0.2 + 0.65 * done / total, 0.2 + 0.65 * (done + 1) / total))
                history.append(estimate := optimiser.estimate)
    back = np.argsort(order)
    before = history[-2][back]
    last = estimate[back]
    junk = last.membership < 0.5
    # The map may have turned a little as a whole.
    drift = register_consensus(given, last.rotations, group)
    turned = given if drift.mirrored else drift.apply(given)
    supports = [
        (_mass_near(last.draws, each, group) + _mass_near(before.draws, each, group)) / 2
        for each in (given, turned)
    ]
    support = max(supports, key=np.mean)
    steady = _mass_near(last.draws, before.rotations, group)
    misassigned = ~junk & (support < steady / 2)
    pile = _find_pile(given[:, :, 2], group, junk, misassigned)
    trust = _judge(support[~junk], steady[~junk], junk, pile)
    shifts = last.shifts * window * ~(junk | misassigned)[:, None]
    halves = stack.halves if stack.halves is not None and np.ptp(stack.halves) else None
    made = reconstruct(stack, given, shifts, part(tick, 0.85, 1), symmetry=symmetry, halves=halves)
    return Check(
        rows, stack, given, shifts, junk, misassigned, optimiser.placer.odds[back], made, trust, pile
    )


def _mass_near(draws: Draws, rotations: Rotations, group: Group) -> Array:
    """(K,) the share of each image's posterior that lies near a pose."""
    targets = np.broadcast_to(rotations[:, None], draws.rotations.shape)
    traces = np.sum(nearest_copies(draws.rotations, targets, group) * targets, axis=(2, 3))
    return np.sum(draws.weights * (traces > _NEAR), axis=1)


def _find_pile(directions: Array, group: Group, junk: Array, misassigned: Array) -> str | None:
    crowds = crowding(directions, group)
    common = crowds >= np.quantile(crowds, 1 - _COMMONEST)
    doubtful = junk | misassigned
    elsewhere = doubtful[~common].mean() if not common.all() else 1
    if doubtful[common].mean() < max(_PILE, _PILE_RATIO * elsewhere):
        return None
    return "junk" if junk[common].sum() > misassigned[common].sum() else "misassigned"


def _judge(support: Array, steady: Array, junk: Array, pile: str | None) -> Trust:
    """By how often the search returns to the poses, relative to how often it returns to its own."""
    scores = {"kept": 1 - float(junk.mean()), "kept_images": float(len(support)), "pile": float(bool(pile))}
    if len(support):
        scores["steadiness"] = float(steady.mean())
        scores["support"] = min(float(support.mean() / max(steady.mean(), 1e-9)), 1.0)
    # A search that does not return to its own poses says nothing of others.
    telling = {
        name: value for name, value in scores.items() if name != "support" or passes("steadiness", scores)
    }
    facts = scores | {"count": len(junk), "junk": junk.mean()}
    verdict, complaint = apply_tests(telling, facts)
    return Trust(verdict, scores, False, complaint or STAYING.format_map(facts))
