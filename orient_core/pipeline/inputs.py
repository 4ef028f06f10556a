"""From settings to data: find the map, simulate images or read the user's."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from orient_core.data import Array, DensityMap, Stack
from orient_core.errors import InputError
from orient_core.io import fetch_entry, is_entry, read_lines, read_map
from orient_core.io.source import in_memory, on_demand
from orient_core.io.stacks import ImageFiles
from orient_core.io.weights import with_class_sizes
from orient_core.limits import MIN_K, SAMPLE_K
from orient_core.particles import DataSet, Particles
from orient_core.particles.data_set import DataFile
from orient_core.pipeline.exposing import Exposure
from orient_core.pipeline.products import Inputs
from orient_core.pipeline.truth import read_truth
from orient_core.pipeline.versions import source_key
from orient_core.prepare import choose_rows, load_stack, prepare_images
from orient_core.prepare.images import prepare_source
from orient_core.runtime.control import Tick, no_tick, part
from orient_core.runtime.streams import stream
from orient_core.settings import PREVIEWS, SPECS, Settings
from orient_core.settings.specs import AUTO
from orient_core.simulate.bound import cramer_rao_bound
from orient_core.simulate.molecules import build_map, builtin_maps
from orient_core.simulate.views import draw_rotations, tilt_poses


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
    return draw_poses(settings, settings.line_count)


def draw_poses(settings: Settings, count: int) -> Array:
    level = draw_rotations(count, settings.views, settings.view_strength, stream(settings.seed, "views"))
    return tilt_poses(level, settings.stage_tilt) if settings.stage_tilt else level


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
    truth, box, coloured = draw_poses(settings, count), settings.box, settings.noise == "coloured"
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
    stack = replace(stack, ids=np.arange(count))
    table = Particles.of(stack).with_truth(truth, exposure.classes)
    return Inputs(_simulated(count), table, stack, previews=exposure.previews, bound=bound, notes=stack.notes)


def simulate_poses(settings: Settings) -> Inputs:
    """For synthetic lines, which need no images."""
    truth = true_rotations(settings)
    return Inputs(_simulated(len(truth)), Particles.without_images(np.arange(len(truth))).with_truth(truth))


def left_out_of(settings: Settings, count: int) -> list[int]:
    """Of `count` images, those that `exclude` names or that `keep_images` does not."""
    kept = settings.keep_images
    if kept and kept[-1] >= count:
        raise InputError(f"keep_images names image {kept[-1]}, but the images are 0 to {count - 1:,}.")
    return [*settings.exclude, *(np.setdiff1d(np.arange(count), kept).tolist() if kept else ())]


def only_kept(simulated: Inputs, settings: Settings) -> Inputs:
    if not (kept := settings.keep_images):
        return simulated
    count = len(simulated.table)
    if kept[-1] >= count or len(kept) < MIN_K:
        raise InputError(f"keep_images must name at least {MIN_K} of the images 0 to {count - 1:,}.")
    return simulated.take(np.array(kept))


def _simulated(count: int) -> DataSet:
    return DataSet((DataFile("simulated", count),))


def read_images(settings: Settings, tick: Tick = no_tick, streamed: bool = False) -> Inputs:
    """The user's images, with the reference poses of the ones chosen."""
    files = ImageFiles(settings.data_files)
    stack = load_stack(
        files,
        k=settings.k,
        exclude=left_out_of(settings, files.count),
        contrast=settings.contrast,
        rng=stream(settings.seed, "subset"),
        tick=tick,
        pixel_size=settings.pixel_size,
        streamed=streamed,
        diameter=None if settings.diameter == AUTO else float(settings.diameter),
        optics=settings.optics,
    )
    stack = replace(stack, metadata=with_class_sizes(stack.metadata))
    counts = zip(settings.data_files, (file.count for file in files.files), strict=True)
    data = DataSet.of(counts, stack.metadata.stacks.values())
    previews = {"noisy": stack.images[:PREVIEWS].copy()}
    return _scored(Inputs(data, Particles.of(stack), stack, previews=previews, notes=stack.notes), settings)


def read_given_lines(settings: Settings) -> Inputs:
    assert settings.lines
    lines = read_lines(settings.lines, settings.n_theta)
    data = DataSet.of([(settings.lines, len(lines))])
    rng = stream(settings.seed, "subset")
    rows = choose_rows(
        len(lines), settings.k, left_out_of(settings, len(lines)), rng, Path(settings.lines).name
    )
    lines = lines if len(rows) == len(lines) else lines[rows[:, None], rows]
    return _scored(Inputs(replace(data, folder=None), Particles.without_images(rows), lines=lines), settings)


def hold_sample(whole: Inputs, rows: Array, tick: Tick) -> Inputs:
    """The images at these rows of a large set, read into memory."""
    some = whole.take(rows)
    some = replace(some, stack=in_memory(some.images, tick))
    # Blank and repeated images may leave a set that is small after all.
    if len(rows) == len(whole.table):
        return some
    note = (
        f"The search uses {len(rows):,} of the {len(whole.table):,} images. "
        "The rest are placed against the map."
    )
    return replace(some, whole=whole, notes=(*whole.notes, note))


def _scored(found: Inputs, settings: Settings) -> Inputs:
    if not settings.truth:
        return found
    table, notes = read_truth(settings.truth, found.table, found.data)
    return replace(found, table=table, notes=found.notes + notes)
