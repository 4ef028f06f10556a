"""From settings to data: find the map, simulate images or read the user's, and read reference poses."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from orient_core.data import Array, DensityMap, Stack
from orient_core.errors import InputError
from orient_core.imaging.projection import project
from orient_core.io import fetch_emdb, is_emdb_id, read_lines, read_map, read_poses
from orient_core.pipeline.versions import source_key
from orient_core.prepare import choose_rows, count_images, load_stack, prepare_images
from orient_core.refine import cramer_rao_bound
from orient_core.runtime.control import Tick, no_tick, part
from orient_core.runtime.streams import stream
from orient_core.settings import PREVIEWS, SPECS, Settings
from orient_core.simulate.ctf import apply_imaging
from orient_core.simulate.molecules import build_map, builtin_maps
from orient_core.simulate.noise import add_noise, noise_deviation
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


def load_map(name: str, tick: Tick = no_tick) -> DensityMap:
    """Find a density map.

    Args:
        name: A built-in map's name, the path of an MRC file, or an EMDB entry, which is downloaded once.
        tick: Called with the fraction done.

    Returns:
        A cube that is bright on a zero background. Its notes say what loading changed.

    Raises:
        InputError: There is no such map, or it cannot be read.
    """
    name = SPECS["map"].parse("map", name)
    if name in builtin_maps():
        return build_map(name)
    is_file = source_key(name) != name
    if not is_file and is_emdb_id(name):
        return read_map(fetch_emdb(name, part(tick, 0, 0.8)), tick=part(tick, 0.8, 1))
    if not is_file and not Path(name).suffix:
        raise InputError(
            f"There is no map {name!r}: give a built-in one ({', '.join(builtin_maps())}), an MRC file, "
            "or an EMDB entry like EMD-1832."
        )
    return read_map(name, tick=tick)


def true_rotations(settings: Settings) -> Array:
    return _draw_poses(settings, settings.count)


def _draw_poses(settings: Settings, count: int) -> Array:
    return draw_rotations(count, settings.views, settings.view_strength, stream(settings.seed, "views"))


def simulate_images(density: DensityMap, settings: Settings, count: int, tick: Tick = no_tick) -> Inputs:
    """Noisy images at the first `count` of the run's true poses."""
    truth = _draw_poses(settings, count)
    box, seed = settings.box, settings.seed
    # Powers of the grey values must fit in float32, whatever unit the map came in.
    peak = np.abs(density.data).max()
    volume = density.data if 1e-6 < peak < 1e6 else density.data / peak
    images = project(volume, truth, box, part(tick, 0, 0.6))
    pixel_size = density.voxel_size * len(density.data) / box if density.voxel_size else None
    imaging = apply_imaging(
        images,
        shift=settings.shift,
        ctf=settings.ctf,
        pixel_size=pixel_size,
        seed=seed,
        tick=part(tick, 0.6, 0.7),
    )
    clean = images[:PREVIEWS].copy()
    deviation = noise_deviation(images, settings.snr)
    add_noise(images, deviation, seed, part(tick, 0.7, 0.9))
    previews = {"clean": clean, "noisy": images[:PREVIEWS].copy()}
    if settings.shift or settings.ctf:
        stack = prepare_images(
            images, pixel_size=imaging.pixel_size, ctf=imaging.ctf, tick=part(tick, 0.9, 1)
        )
    else:
        stack = Stack(images, pixel_size)
    # The bound knows neither a CTF nor shifts; a CTF changes the images' scale, so it would not hold.
    bound = None if settings.ctf else cramer_rao_bound(volume, box, deviation, truth)
    return Inputs(truth, stack, previews=previews, bound=bound, notes=stack.notes)


def read_own_data(settings: Settings, tick: Tick = no_tick) -> Inputs:
    """The user's images or lines, and the reference poses of the ones chosen."""
    rng = stream(settings.seed, "subset")
    if settings.images:
        truth = _read_truth(settings.truth, count_images(settings.images), settings.images)
        stack = load_stack(
            settings.images,
            k=settings.k,
            exclude=settings.exclude,
            contrast=settings.contrast,
            rng=rng,
            tick=tick,
        )
        truth = None if truth is None else truth[stack.rows]
        return Inputs(truth, stack, previews={"noisy": stack.images[:PREVIEWS].copy()}, notes=stack.notes)
    assert settings.lines
    lines = read_lines(settings.lines, settings.n_theta)
    truth = _read_truth(settings.truth, len(lines), settings.lines)
    rows = choose_rows(len(lines), settings.k, settings.exclude, rng, Path(settings.lines).name)
    if len(rows) < len(lines):
        lines = lines[rows[:, None], rows]
    return Inputs(None if truth is None else truth[rows], lines=lines)


def _read_truth(path: str | None, count: int, data_path: str) -> Array | None:
    if path is None:
        return None
    rotations = read_poses(path).rotations
    if len(rotations) != count:
        raise InputError(
            f"{Path(path).name} has {len(rotations):,} poses but {Path(data_path).name} has {count:,} "
            "images: give one pose for each image, in the same order."
        )
    return rotations
