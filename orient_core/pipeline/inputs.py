"""From settings to data: find the map, simulate images or read the user's, and read reference poses."""

from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from orient_core.data import MIN_K, SAMPLE_K, Array, DensityMap, Stack
from orient_core.errors import InputError
from orient_core.io import Poses, fetch_entry, is_entry, read_lines, read_map, read_poses
from orient_core.io.metadata import Optics
from orient_core.io.names import match_names, match_uids, split_image_name
from orient_core.io.opening import quoted
from orient_core.io.source import on_demand, read_rows
from orient_core.io.stacks import ImageFile
from orient_core.pipeline.exposing import Exposure
from orient_core.pipeline.versions import source_key
from orient_core.prepare import choose_rows, load_stack, prepare_images
from orient_core.prepare.images import prepare_source
from orient_core.runtime.control import Tick, no_tick, part
from orient_core.runtime.streams import stream
from orient_core.settings import PREVIEWS, SPECS, Settings
from orient_core.settings.specs import AUTO
from orient_core.simulate.bound import cramer_rao_bound
from orient_core.simulate.molecules import build_map, builtin_maps
from orient_core.simulate.views import draw_rotations


@dataclass(frozen=True, eq=False)
class Inputs:
    """What a run starts from. The fields are those of `Result`."""

    truth: Array | None = None
    stack: Stack | None = None
    lines: Array | None = None
    previews: dict[str, Array] = field(default_factory=dict)
    bound: float | None = None
    notes: tuple[str, ...] = ()
    truth_classes: Array | None = None

    def take(self, rows: Array) -> "Inputs":
        """Some of the images, with their truth."""
        truth, classes = (None if each is None else each[rows] for each in (self.truth, self.truth_classes))
        return replace(self, truth=truth, truth_classes=classes, stack=self.stack and self.stack.take(rows))

    def held(self, rows: Array, tick: Tick) -> "Inputs":
        """Those, read into memory."""
        some = self.take(rows)
        assert some.stack is not None
        return replace(
            some, stack=replace(some.stack, images=read_rows(some.stack.images, np.arange(len(rows)), tick))
        )


def load_map(name: str, tick: Tick = no_tick) -> DensityMap:
    """Find a density map.

    Args:
        name: A built-in map's name, an MRC, PDB or mmCIF file, or an entry like EMD-1832 or PDB-4OYN.
        tick: Called with the fraction done.

    Returns:
        A cube that is bright on a zero background. Its notes say what loading changed.

    Raises:
        InputError: There is no such map, or it cannot be read.
    """
    name = SPECS["map"].parse("map", name)
    is_file = source_key(name) != name
    if not is_file and name.lower() in builtin_maps():
        return build_map(name.lower())
    if not is_file and is_entry(name):
        return read_map(fetch_entry(name, part(tick, 0, 0.8)), tick=part(tick, 0.8, 1))
    if not is_file and not Path(name).suffix:
        raise InputError(
            f"There is no map {name!r}: give a built-in one ({', '.join(builtin_maps())}), an MRC, "
            "PDB or mmCIF file, or an entry like EMD-1832 or PDB-4OYN."
        )
    return read_map(name, tick=tick)


def true_rotations(settings: Settings) -> Array:
    return _draw_poses(settings, settings.line_count)


def _draw_poses(settings: Settings, count: int) -> Array:
    return draw_rotations(count, settings.views, settings.view_strength, stream(settings.seed, "views"))


def simulate_images(
    density: DensityMap,
    settings: Settings,
    count: int,
    tick: Tick = no_tick,
    second: DensityMap | None = None,
    streamed: bool = False,
) -> Inputs:
    """Noisy images at the first `count` true poses. `second` is the map that `settings.mix` names.

    `streamed` images are made only as they are used.
    """
    truth, box, coloured = _draw_poses(settings, count), settings.box, settings.noise == "coloured"
    exposure = Exposure(density, second, truth, settings)
    if streamed:
        exposure.calibrate(part(tick, 0, 0.1))
    images = (
        on_demand(exposure.make, np.arange(count), box) if streamed else exposure.make_all(part(tick, 0, 0.9))
    )
    if settings.shift or settings.ctf or coloured:
        prepare = partial(prepare_source, sample=np.arange(SAMPLE_K)) if streamed else prepare_images
        imaging = exposure.imaging
        stack = prepare(
            images,
            pixel_size=imaging.pixel_size,
            ctf=imaging.ctf,
            tick=part(tick, 0.1 if streamed else 0.9, 1),
        )
    else:
        stack = Stack(images, exposure.pixel_size)
    # The bound is for one map in white noise. It knows no shifts, and a CTF changes the images' scale.
    plain = not (settings.ctf or coloured or second is not None)
    bound = cramer_rao_bound(exposure.volume, box, exposure.deviation, truth) if plain else None
    known = exposure.classes if settings.junk or second is not None else None
    return Inputs(
        truth, stack, previews=exposure.previews, bound=bound, notes=stack.notes, truth_classes=known
    )


def read_own_data(settings: Settings, tick: Tick = no_tick, streamed: bool = False) -> Inputs:
    """The user's images or lines, and the reference poses of the ones chosen."""
    rng = stream(settings.seed, "subset")
    if settings.images:
        truth = _read_truth(settings.truth, ImageFile(settings.images)) if settings.truth else None
        stack = load_stack(
            settings.images,
            k=settings.k,
            exclude=settings.exclude,
            contrast=settings.contrast,
            rng=rng,
            tick=tick,
            pixel_size=settings.pixel_size,
            streamed=streamed,
            diameter=None if settings.diameter == AUTO else float(settings.diameter),
            optics=Optics(settings.voltage, settings.cs, settings.amplitude_contrast),
        )
        assert stack.rows is not None
        found = Inputs(stack=stack, previews={"noisy": stack.images[:PREVIEWS].copy()}, notes=stack.notes)
        return found if truth is None else _scored(found, *truth, stack.rows)
    assert settings.lines
    lines = read_lines(settings.lines, settings.n_theta)
    poses = read_poses(settings.truth) if settings.truth else None
    order = None if poses is None else _in_order(poses, len(lines), Path(settings.lines))
    rows = choose_rows(len(lines), settings.k, settings.exclude, rng, Path(settings.lines).name)
    found = Inputs(lines=lines if len(rows) == len(lines) else lines[rows[:, None], rows])
    return found if poses is None else _scored(found, poses, np.asarray(order), rows)


def _read_truth(path: str, images: ImageFile) -> tuple[Poses, Array]:
    """The poses, and for each image its row among them or −1. Names decide wherever both files have them."""
    poses = read_poses(path)
    offered, wanted = poses.image_names(), images.metadata.image_names()
    uids = images.metadata.uids(), poses.uids()
    if not offered and uids[0] is not None and uids[1] is not None:
        rows = match_uids(uids[0], uids[1])
        if rows.max() < 0:
            raise InputError(
                f"{poses.path.name} has none of the uids of {images.path.name}: give their poses."
            )
        return poses, rows
    if not offered or not wanted:
        return poses, _in_order(poses, images.count, images.path)
    if (
        len({split_image_name(name)[1] for name in (*offered, *wanted)}) == 2
        and match_names(wanted, offered).max() < 0
    ):
        # One stack under two names.
        offered, wanted = (
            [f"{split_image_name(name)[0] + 1}@stack" for name in each] for each in (offered, wanted)
        )
    rows = match_names(wanted, offered)
    if rows.max() < 0:
        raise InputError(
            f"{poses.path.name} names none of the images of {images.path.name}: "
            f"it has {quoted(offered[0])} where that "
            f"has {quoted(wanted[0])}. Give the poses of these images."
        )
    return poses, rows


def _in_order(poses: Poses, count: int, path: Path) -> Array:
    if len(poses) != count:
        raise InputError(
            f"{poses.path.name} has {len(poses):,} poses but {path.name} has {count:,} images, and they do "
            "not both name them: give one pose for each image, in the same order."
        )
    return np.arange(count)


def _scored(found: Inputs, poses: Poses, matches: Array, rows: Array) -> Inputs:
    known = matches[rows] >= 0
    truth = np.where(known[:, None, None], poses.rotations[matches[rows]], np.eye(3))
    if known.all():
        return replace(found, truth=truth)
    if known.sum() < MIN_K:
        raise InputError(
            f"{poses.path.name} has poses for {known.sum()} of the images used: scoring needs {MIN_K}."
        )
    note = (
        f"{poses.path.name} has poses for {known.sum():,} of the "
        f"{len(rows):,} images, so only those are scored."
    )
    return replace(found, truth=truth, truth_classes=known.astype(int), notes=(*found.notes, note))
