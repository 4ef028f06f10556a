"""The point groups that a map comes close to, with their axes and centre: a search of its self-rotation.

A turn g changes a map by d(g) = Σ |V̂(k) − V̂(g k)|² over a few central slices. A group scores
1 − d(its turns) / d(all turns about its main axis), so a merely round map scores 0 and an exact symmetry 1.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy import ndimage
from scipy.spatial.transform import Rotation

from orient_core.data import Array, Rotations, Volume, even_sample
from orient_core.geometry.resampling import reframe, resize
from orient_core.geometry.rotations import random_rotations
from orient_core.geometry.sphere import fibonacci_sphere
from orient_core.geometry.symmetry import IDENTITY, Group, point_group, turn_group
from orient_core.runtime.streams import stream
from orient_core.volume.projector import Projector
from orient_core.volume.slices import cut_slices
from orient_core.volume.spectra import disc, recentre

HIGHEST_FOLD = 24
GROUPS = (*(f"{kind}{fold}" for fold in range(2, HIGHEST_FOLD + 1) for kind in "CD"), "T", "O", "I")

# Interpolation and the trimming of a deposited map leave an exact symmetry this far from 1.
_EXACT, _UNEQUAL = 0.97, 1.1
# The ratio of second moments that a round map keeps within, even if it comes from wrong poses.
_ROUND = 1.5
# Slices and points in each: few for the scan over all axes, and more to fit and judge the best groups.
_SCAN, _FIT = (4, 48), (10, 100)
# Directions 5° apart, which is about the width of a peak.
_AXES = fibonacci_sphere(1640)[:820]
# How many axes of each order are followed up. An axis of a higher order is an axis of inertia too.
_SCANNED = {2: 3, 3: 1, 4: 1, 5: 1, 7: 1}
_CUBIC, _MANY_FOLD = ("T", "O", "I"), 8
_FITTED_GROUPS, _FITTED_TURNS, _FIT_STEPS = 5, 5, 4
# Shells count alike down to this share of the strongest one's power. Fainter ones are mostly noise.
_FAINTEST_SHELL = 0.01
# Voxels across a window, and the window in radii of gyration, at which a given map is measured.
_MEASURED_SIZE, _WINDOW_PER_GYRATION = 28, 3.8
_ALL_SPINS = Rotation.from_euler("z", (np.arange(48)[:, None] + 0.5) * np.pi / 48).as_matrix()


@dataclass(frozen=True, eq=False)
class Placement:
    """Where a group lies in a map."""

    name: str
    frame: Array = field(default_factory=lambda: np.eye(3))
    """(3, 3) takes RELION's axes for the group to the map's."""
    centre: Array = field(default_factory=lambda: np.zeros(3))
    """(3,) the (x, y, z) of the point that the group fixes, in widths of the map from its middle."""
    score: float = 0.0

    @property
    def group(self) -> Group:
        return turn_group(point_group(self.name), self.frame)


class Seen(NamedTuple):
    """Where a map has data. A part that no image saw would differ from its copies, and so hide the group."""

    poses: Rotations
    sampling: Array
    """From `sampling_grid`."""


class _Probe:
    """Central slices of a centred map, to compare with the same slices after a turn."""

    def __init__(self, projector: Projector, planes: int, points: int, seen: Seen | None) -> None:
        rng, plane = stream(0, "symmetry"), disc(len(projector.volume))
        chosen = np.linspace(1, len(plane.points) - 1, points).astype(int)
        self._grid, self._points = projector.grid, plane.points[chosen]
        self._planes = random_rotations(planes, rng) if seen is None else even_sample(seen.poses, planes)
        self._seen = seen
        power = plane.shell_means(np.var(projector.slices(random_rotations(40, rng)), axis=0)) + 1e-30
        self._weights = ((power + _FAINTEST_SHELL * power.max()) ** -0.5)[plane.shells[chosen]].astype(
            np.float32
        )

    def changes(self, turns: Array, centre: Array | None = None) -> Array:
        """(n, m) what each of (n, 3, 3) turns about `centre` does to the weighted slices."""
        planes = (
            (np.concatenate([IDENTITY, turns])[:, None] @ self._planes).reshape(-1, 3, 3).astype(np.float32)
        )
        values = cut_slices(self._grid, planes, self._points) * self._weights
        if centre is not None and centre.any():
            values = recentre(values, self._points, centre @ planes[:, :, :2])
        values = values.reshape(len(turns) + 1, -1)
        changes = values[1:] - values[0]
        if self._seen is not None:
            data = cut_slices(self._seen.sampling, planes, self._points).real.reshape(values.shape)
            # The noise of a difference is that of both sides, and the weights of each turn have a mean of 1.
            weights = data[1:] / (data[1:] + data[0])
            changes *= np.sqrt(weights / weights.mean(axis=1, keepdims=True))
        return changes.view(values.real.dtype)

    def change(self, turns: Array, centre: Array | None = None) -> Array:
        """d for (..., 3, 3) turns."""
        changes = self.changes(turns.reshape(-1, 3, 3), centre)
        return np.einsum("nm,nm->n", changes, changes).reshape(turns.shape[:-2])

    def score(self, place: Placement) -> float:
        turns = _some(place.group[1:], 2 * _FITTED_TURNS + 1), turn_group(_ALL_SPINS[::3], place.frame)
        own, any_spin = (self.change(each, place.centre).mean() for each in turns)
        return float(1 - (own + 1e-3) / (any_spin + 1e-3))


def propose_groups(
    volume: Volume, names: tuple[str, ...] = GROUPS, seen: Seen | None = None
) -> list[Placement]:
    """The few of `names` that would gain most if imposed on a map that spans its particle, the best first."""
    middle, spread = _moments(volume)
    inertia = np.linalg.eigh(spread)[1].T
    projector = Projector(slide(volume / (np.abs(volume).max() or 1), -middle))
    scan, probe = _Probe(projector, *_SCAN, seen), _Probe(projector, *_FIT, seen)
    frames = _frames_about(np.vstack([inertia, *(_best_axes(scan, *each) for each in _SCANNED.items())]))
    profiles = scan.change(frames[:, None] @ _ALL_SPINS @ frames[:, None].swapaxes(-1, -2))
    rough = _ranked([_place(scan, name, frames, profiles) for name in names])
    # A cubic group has many axes to get roughly right at once, so only its fit does it justice.
    chosen = [place for rank, place in enumerate(rough) if rank < _FITTED_GROUPS or place.name in _CUBIC]
    fitted = [_fit(probe, place) for place in chosen]
    rings = [place for place in fitted if place.name[0] == "C" and len(place.group) >= _MANY_FOLD]
    if rings and (ring := max(rings, key=lambda place: place.score)).score > 0:
        # The twofolds of a fine ring show only once its main axis is exact.
        double = _with_twofolds(probe, ring)
        fitted = [place for place in fitted if place.name != double.name or place.score > double.score]
        fitted += [double] * all(place.name != double.name for place in fitted)
    return _ranked([replace(place, centre=place.centre + middle) for place in fitted])


def measure_group(volume: Volume) -> Placement | None:
    """The exact symmetry of a clean map, with its axes; None if it has none."""
    small = _about_particle(volume)
    moments = np.linalg.eigvalsh(_moments(small)[1])
    # An axis of three or more folds makes two moments of inertia equal.
    names = ("C2", "D2") if np.all(moments[1:] > _UNEQUAL * moments[:-1]) else GROUPS
    exact = [place for place in propose_groups(small, names) if place.score >= _EXACT]
    return max(exact, key=lambda place: len(place.group), default=None)


def is_round(volume: Volume) -> bool:
    """Whether a map is about as wide one way as another, as any with T, O or I is."""
    moments = np.linalg.eigvalsh(_moments(volume)[1])
    return bool(moments[-1] < _ROUND * moments[0])


def slide(volume: Volume, offset: Array) -> Volume:
    """The map moved by an (x, y, z) in its own widths."""
    moved = ndimage.fourier_shift(scipy.fft.rfftn(volume), offset[::-1] * len(volume), len(volume))
    return scipy.fft.irfftn(moved, volume.shape).astype(np.float32)


def _moments(volume: Volume) -> tuple[Array, Array]:
    """The centre of the map's squared density and its covariance, in widths of the map."""
    size = len(volume)
    mass = np.maximum(volume / (np.abs(volume).max() or 1), 0).ravel().astype(float) ** 2 + 1e-30
    places = (np.indices(volume.shape).reshape(3, -1)[::-1] - size // 2) / size
    return places @ mass / mass.sum(), np.cov(places, aweights=mass, ddof=0)


def _about_particle(volume: Volume) -> Volume:
    """A small map of the cube that the particle fills."""
    volume = resize(volume / (np.abs(volume).max() or 1), min(len(volume), 3 * _MEASURED_SIZE))
    centre, spread = _moments(resize(volume, min(len(volume), _MEASURED_SIZE)))
    share = max(_WINDOW_PER_GYRATION * np.trace(spread) ** 0.5, 4 / len(volume))
    return reframe(slide(volume, -centre), share, _MEASURED_SIZE)


def _best_axes(probe: _Probe, order: int, count: int) -> Array:
    def changes(axes: Array) -> Array:
        return probe.change(Rotation.from_rotvec(2 * np.pi / order * axes).as_matrix())

    # A small turn changes little about any long axis, so each is judged against half of the turn.
    left, found = changes(_AXES) / (changes(_AXES / 2) + 1e-3 if order > 2 else 1), []
    for _ in range(count):
        axis = _AXES[left.argmin()]
        left[np.abs(_AXES @ axis) > np.cos(np.radians(12))] = np.inf
        for reach in (0.04, 0.02):
            trials = axis + reach * np.vstack([np.zeros(3), fibonacci_sphere(12)])
            trials /= np.linalg.norm(trials, axis=1, keepdims=True)
            axis = trials[changes(trials).argmin()]
        found.append(axis)
    return np.array(found)


def _frames_about(axes: Array) -> Array:
    angles = np.stack([np.arctan2(axes[:, 1], axes[:, 0]), np.arccos(axes[:, 2].clip(-1, 1))], axis=1)
    return Rotation.from_euler("ZY", angles).as_matrix()


def _place(probe: _Probe, name: str, frames: Array, profiles: Array) -> Placement:
    """The group on the best of `frames`. `profiles` holds d for `_ALL_SPINS` about the z axis of each."""
    group = point_group(name)
    about_z = group[:, 2, 2] > 1 - 1e-6
    fold = int(about_z.sum())
    steps = np.minimum(np.arange(1, fold), np.arange(fold - 1, 0, -1)) * 2 * len(_ALL_SPINS) / fold - 0.5
    ratios = [np.interp(steps, np.arange(len(each)), each).mean() / (each.mean() + 1e-3) for each in profiles]
    # Only a twofold axis can be one of several that look alike and are not.
    trials = frames[np.argsort(ratios)[: _SCANNED[2] if fold == 2 else 1]]
    if not about_z.all():
        spins = np.linspace(0, 2 * np.pi / fold, max(8, 100 // fold), endpoint=False)[:, None]
        spun = trials[:, None] @ Rotation.from_euler("z", spins / (2 if name[0] == "D" else 1)).as_matrix()
        turns = spun[:, :, None] @ _some(group[~about_z], 3) @ spun[:, :, None].swapaxes(-1, -2)
        trials = spun[np.arange(len(spun)), probe.change(turns).mean(axis=-1).argmin(axis=1)]
    places = [Placement(name, frame, np.zeros(3)) for frame in trials]
    return max((replace(place, score=probe.score(place)) for place in places), key=lambda place: place.score)


def _fit(probe: _Probe, place: Placement) -> Placement:
    """Gauss–Newton on the axes and the centre. What the group leaves free stays where it is."""

    def moved(step: Array) -> Placement:
        frame = Rotation.from_rotvec(step[:3]).as_matrix() @ place.frame
        return replace(place, frame=frame, centre=place.centre + step[3:] / 4)

    for _ in range(_FIT_STEPS):
        trials = map(moved, np.vstack([np.zeros(6), 2e-3 * np.eye(6)]))
        here, *near = (probe.changes(_some(p.group[1:], _FITTED_TURNS), p.centre).ravel() for p in trials)
        slopes = (np.array(near, float) - here) / 2e-3
        step = np.linalg.lstsq(slopes @ slopes.T, -slopes @ here, rcond=1e-3)[0]
        place = moved(step / max(1, np.abs(step).max() / 0.08))
    return replace(place, score=probe.score(place))


def _with_twofolds(probe: _Probe, ring: Placement) -> Placement:
    """The best Dn about the axis of a Cn."""
    spins = np.linspace(0, np.pi / len(ring.group), 12, endpoint=False)[:, None]
    frames = ring.frame @ Rotation.from_euler("z", spins).as_matrix()
    changes = probe.change(frames @ np.diag([1.0, -1, -1]) @ frames.swapaxes(1, 2), ring.centre)
    return _fit(probe, Placement(f"D{ring.name[1:]}", frames[changes.argmin()], ring.centre))


def _ranked(places: list[Placement]) -> list[Placement]:
    """A group of order n removes 1 − 1/n of the noise, and with it the signal that it does not share."""
    best = max(place.score for place in places)
    even = max(2 * best - 1, best / 2) - 0.05
    return sorted(places, key=lambda place: (1 / len(place.group) - 1) * (place.score - even))


def _some(turns: Array, count: int) -> Array:
    return turns[np.unique(np.linspace(0, len(turns) - 1, count).round().astype(int))]
