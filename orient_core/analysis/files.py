"""Every file that an analysis gives. Without `rows`, a table has all particles and a plot those judged."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from orient_core.analysis.analysis import Analysis
from orient_core.analysis.result import Result
from orient_core.data import Array
from orient_core.geometry.rotations import in_plane_poses
from orient_core.geometry.symmetry import MOST_COPIES, expand_directions, point_group
from orient_core.io import bild_text, csv_text, map_bytes, subset_cs_bytes, subset_star_text
from orient_core.io.averages import averages_text
from orient_core.io.export import particles_text, posed
from orient_core.io.maps import stack_bytes
from orient_core.io.opening import fingerprint
from orient_core.settings import MAX_CLASSES

POSES = "poses.star"
SELECTED = "selected.star"
MAP = "map.mrc"
HALVES = ("half1.mrc", "half2.mrc")
CLASSES = tuple(f"class{number:03}.mrc" for number in range(1, MAX_CLASSES + 1))
AVERAGES = ("averages.mrcs", "averages.star", "averages_data.star")
STACK = "oriented_averages.mrcs"

Files = dict[str, Callable[[], bytes]]
"""By name, each made only when it is called for."""


def star_file(analysis: Analysis, rows: Array | None = None, folder: Path | None = None) -> bytes:
    """For RELION, with the input's columns. A run's file names its stacks as seen from `folder`."""
    if analysis.poses:
        return _encoded(subset_star_text(analysis.poses, rows))
    rows = np.arange(len(analysis)) if rows is None else rows
    some = analysis.particles.take(rows)
    assert some.metadata is not None
    columns = some.sorting.columns(analysis.kept[rows]) if some.sorting else {}
    metadata = posed(some.metadata, analysis.rotations[rows], some.origins(some.shifts), columns)
    return _encoded(particles_text(metadata, folder))


def cs_file(analysis: Analysis, rows: Array | None = None) -> bytes:
    """For cryoSPARC, if the poses came from there."""
    assert analysis.poses is not None
    return subset_cs_bytes(analysis.poses, rows)


def csv_file(analysis: Analysis, rows: Array | None = None) -> bytes:
    rows = np.arange(len(analysis)) if rows is None else rows
    columns = analysis.result.columns() if analysis.result else {}
    if "kept" in columns:
        columns["kept"] = analysis.kept
        columns["class"] = analysis.kept * analysis.particles.nearest
    if analysis.residuals is not None:
        columns["residual_deg"] = analysis.residuals
    extra = {name: values[rows] for name, values in columns.items()}
    names = analysis.metadata(rows).image_names()
    return _encoded(csv_text(analysis.rotations[rows], analysis.particles.ids[rows], names, extra))


def bild_file(analysis: Analysis, rows: Array | None = None) -> bytes:
    """A histogram of the views, to open beside the map in ChimeraX. Junk has no views."""
    counted = analysis.judged if rows is None else rows[analysis.kept[rows]]
    directions = analysis.rotations[counted if len(counted) else rows, :, 2]
    group = point_group(analysis.result.symmetry) if analysis.result else analysis.group
    return _encoded(bild_text(expand_directions(directions, group, MOST_COPIES), _width(analysis)))


ROW_FILES: dict[str, Callable[[Analysis, Array | None], bytes]] = {
    "star": star_file,
    "cs": cs_file,
    "csv": csv_file,
    "bild": bild_file,
}
"""The files that any rows can be written as, by their suffixes."""


def data_files(analysis: Analysis, folder: Path | None = None) -> Files:
    """The tables, 2D classes and maps that go into a run's `folder`."""
    files: Files = {POSES: partial(star_file, analysis, None, folder)}
    if analysis.particles.sorting:
        files[SELECTED] = partial(star_file, analysis, np.flatnonzero(analysis.kept), folder)
    maps = [each.reconstruction for each in analysis.model.maps]
    if maps and maps[0]:
        files[MAP] = partial(map_bytes, maps[0].density)
        files |= {
            name: partial(map_bytes, half) for name, half in zip(HALVES, maps[0].halves or (), strict=False)
        }
    if len(maps) > 1:
        files |= {
            name: partial(map_bytes, each.density) for name, each in zip(CLASSES, maps, strict=False) if each
        }
    if classifier := analysis.model.classifier:
        files[AVERAGES[0]] = partial(stack_bytes, classifier.images, classifier.pixel_size)
        files[AVERAGES[1]] = partial(averages_table, analysis, Path(folder or "", AVERAGES[0]))
        files[AVERAGES[2]] = partial(_classified_table, analysis, folder)
    return files


def averages_table(analysis: Analysis, stack: Path) -> bytes:
    """The 2D classes, as the images of a `stack` that is to lie beside the table."""
    assert analysis.result is not None and analysis.particles.metadata is not None
    averages = analysis.result.averages
    assert averages is not None
    box = averages.images.shape[-1]
    source = analysis.particles.metadata
    return _encoded(averages_text(stack, averages.counts, averages.kept, box, averages.pixel_size, source))


def oriented_stack(result: Result) -> Path | None:
    """The stack of a run on averages that were handed over. The user has no copy of it."""
    # A visitor's saved run may name any path in its settings, but is opened without stacks.
    stacks = (
        path
        for path, mark in result.data.stacks.items()
        if Path(path).name == STACK and fingerprint(path) == mark
    )
    return next(map(Path, stacks), None)


def _classified_table(analysis: Analysis, folder: Path | None) -> bytes:
    """Every image with its 2D class, and its angle and shift to that."""
    assert analysis.result is not None
    members = analysis.result.members
    assert members.metadata is not None and members.matches is not None
    matches = members.matches
    columns = {"rlnClassNumber": matches.classes + 1}
    metadata = posed(
        members.metadata, in_plane_poses(matches.angles), members.origins(matches.shifts), columns
    )
    return _encoded(particles_text(metadata, folder))


def _width(analysis: Analysis) -> float | None:
    """Of the map, or else of the images, in Å."""
    preparation = analysis.model.preparation
    if preparation:
        return preparation.pixel_size and preparation.pixel_size * preparation.box
    if analysis.poses:
        return analysis.poses.box_angstrom()
    first = analysis.metadata(np.arange(1))
    sizes = first.pixel_sizes()
    return None if sizes is None or first.box is None else float(sizes[0]) * first.box


def _encoded(text: str) -> bytes:
    return text.encode(errors="surrogateescape")
