"""A result from the parts of a saved run. A bad value raises one of Python's own errors."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from orient_core.analysis.result import STAGES, Result
from orient_core.average.classifier import Classifier, Matcher
from orient_core.average.matches import Matches
from orient_core.average.matching import Templates, layout
from orient_core.data import Array, DensityMap
from orient_core.errors import InputError
from orient_core.imaging.fsc import ShellCorrelation
from orient_core.io.metadata import Metadata
from orient_core.io.names import find_stack
from orient_core.io.opening import fingerprint, is_confined, quoted
from orient_core.model import ClassMap, Model
from orient_core.particles import DataSet, Particles
from orient_core.particles.data_set import DataFile
from orient_core.prepare.images import Preparation
from orient_core.refine.outcome import Grounds, Sorting
from orient_core.settings import MAX_CLASSES, SPECS
from orient_core.settings.specs import AUTO
from orient_core.solvers.driver import Frame, TracePoint
from orient_core.storage.arrays import SUFFIXES, TRACE_STAGES, ascending, counted
from orient_core.storage.fields import (
    Fields,
    RunHeader,
    SavedClass,
    SavedImages,
    checked_diagnosis,
    checked_grounds,
    clean_sentences,
    require,
)
from orient_core.volume.reconstruction import Reconstruction

Arrays = dict[str, Array]

# In boxes. No run's particle is nearly this wide, and the window that it asks for must fit in memory.
_WIDEST_DIAMETER = 8


def unpack_result(
    fields: Fields, arrays: Arrays, images: SavedImages, metadata: Metadata, place: Path | None
) -> Result:
    """`place` is the folder that the saved run lies in."""
    header = RunHeader.of(fields)
    data, metadata = _find_images(images, metadata, place)
    everyone, posed = _particles(arrays, metadata, data)
    table = _posed(everyone.take(np.flatnonzero(posed)), arrays, len(fields.classes))
    notes = clean_sentences(fields.notes)
    if unknown := [key for key in fields.settings if key not in SPECS]:
        names = quoted(", ".join(unknown))
        notes += (f"This run has settings from a newer OrientLab ({names}), so running it again may differ.",)
    trace = _trace(arrays)
    require(set(fields.frame_iterations) <= {point.iteration for point in trace})
    frames = zip(fields.frame_iterations, arrays.get("frames", ()), strict=True)
    chosen = header.settings.keep_averages != AUTO or not posed.all()
    model = Model(_preparation(fields, arrays), _classifier(fields, arrays, chosen))
    saved = fields.classes or [SavedClass(1.0, Grounds(), False, None)] * ("map" in arrays)
    maps = tuple(
        _class_map(fields, arrays, suffix, each) for suffix, each in zip(SUFFIXES, saved, strict=False)
    )
    diagnoses = tuple(checked_diagnosis(each.diagnosis) for each in saved if each.diagnosis)
    require(not diagnoses or (len(diagnoses) == len(saved) and table.sorting))
    return Result(
        header.settings,
        stage="done",
        progress=1.0,
        seconds={stage: fields.seconds.get(stage) or 0.0 for stage in STAGES},
        notes=notes,
        data=data,
        table=table,
        left_out=None if posed.all() else everyone.take(np.flatnonzero(~posed)),
        model=model.with_maps(maps, table),
        detection_rate=fields.detection_rate,
        bound=fields.bound,
        trace=trace,
        frames=tuple(Frame(iteration, directions) for iteration, directions in frames),
        stop_reason=header.stop_reason,
        diagnosis=None if fields.diagnosis is None else checked_diagnosis(fields.diagnosis),
        class_diagnoses=diagnoses,
        symmetry=header.symmetry,
        truth_groups=tuple(arrays[key] for key in ("truth_group1", "truth_group2") if key in arrays),
        diameter=fields.diameter,
        steps=clean_sentences(fields.steps),
        flipped=fields.flipped,
        created=header.created,
        versions=header.versions,
    )


def _find_images(images: SavedImages, metadata: Metadata, place: Path | None) -> tuple[DataSet, Metadata]:
    """A stack is where the run read it, unless one with the same content has moved along with the run."""
    files = tuple(DataFile(*file) for file in images.files)
    require(files)
    stack_path = Path(files[0].name) if images.bare_stack else None
    metadata = replace(metadata, header_pixel_size=images.pixel_size, box=images.box, stack_path=stack_path)
    if is_confined() or not images.stacks:
        # A visitor's file may name any path of the server.
        return DataSet(files), metadata
    stacks = {}
    for name, (path, mark) in images.stacks.items():
        stacks[name] = Path(path)
        if place and fingerprint(path) != mark:
            with suppress(InputError):
                stacks[name] = find_stack(path, [place], None, "", partial(_has_content, mark))[0].absolute()
    marks = {str(stacks[name]): mark for name, (_, mark) in images.stacks.items()}
    return DataSet(files, marks, place or Path.cwd()), replace(metadata, stacks=stacks)


def _has_content(mark: str, path: Path) -> bool:
    return fingerprint(path) == mark


def _particles(arrays: Arrays, metadata: Metadata, data: DataSet) -> tuple[Particles, Array]:
    """All that the run read, and which of them have a pose."""
    rows = arrays["particles"]
    require(len(rows) == len(metadata))
    everyone = Particles(ascending(rows[:, 0], data.count - 1), metadata, rows[:, 2:4], rows[:, 4])
    if "averages" in arrays:
        members = arrays["average_members"]
        classes = counted(members[:, 0], 0, len(arrays["averages"]))
        require(classes.any())
        everyone = everyone.with_matches(Matches(classes - 1, members[:, 1], members[:, 2:]))
    return everyone, rows[:, 1] > 0


def _posed(table: Particles, arrays: Arrays, class_count: int) -> Particles:
    require(len(table) == len(arrays["rotations"]))
    table = replace(
        table, rotations=arrays["rotations"], shifts=arrays.get("shifts"), residuals=arrays.get("residuals")
    )
    species = None
    if "truth_classes" in arrays:
        species = counted(
            arrays["truth_classes"], 0, 1 if "truth_group1" in arrays and "truth_group2" not in arrays else 2
        )
    table = table.with_truth(arrays.get("truth"), species)
    if "sample" in arrays:
        table = replace(
            table, sampled=np.isin(np.arange(len(table)), ascending(arrays["sample"], len(table) - 1))
        )
    if "sorting" not in arrays:
        return table
    classes, nearest, probability, fit, halves = arrays["sorting"].T
    most = class_count or MAX_CLASSES
    return table.with_sorting(
        Sorting(counted(classes, 0, most), counted(nearest, 1, most), probability, fit, counted(halves, 1, 2))
    )


def _trace(arrays: Arrays) -> tuple[TracePoint, ...]:
    rows = arrays["trace"]
    require(rows[0, 1] >= 0 and (np.diff(rows[:, 1]) >= 0).all())
    rows = np.column_stack([rows, arrays.get("likelihood", np.full(len(rows), np.nan))])
    return tuple(
        TracePoint(TRACE_STAGES[int(stage)], int(iteration), *figures)
        for stage, iteration, *figures in np.where(np.isfinite(rows), rows, np.array(None)).tolist()
    )


def _preparation(fields: Fields, arrays: Arrays) -> Preparation | None:
    if (own := fields.preparation) is None:
        return None
    whitening = arrays.get("whitening")
    return Preparation(
        arrays["mean_image"],
        own.pixel_size,
        own.zoom,
        own.width,
        own.has_ctf,
        own.level,
        whitening,
        own.inverted,
    )


def _classifier(fields: Fields, arrays: Arrays, chosen: bool) -> Classifier | None:
    if "averages" not in arrays:
        return None
    matcher = None
    if own := fields.matcher:
        form = layout(own.size)
        coefficients = arrays["templates"].view(np.complex64)
        variance, transfer = arrays["template_shells"]
        require((coefficients.shape[1], len(variance)) == form.members.shape and own.size <= own.window)
        require(min(variance.min(), transfer.min()) > 0)
        templates = Templates(own.size, coefficients, variance, own.shift_spread)
        matcher = Matcher(
            templates, own.window, own.unit, transfer, arrays["pictures"], arrays["molecular"] > 0
        )
    detail, kept = arrays["average_ranks"].T
    return Classifier(arrays["averages"], detail, kept > 0, fields.averages_pixel_size, matcher, chosen)


def _class_map(fields: Fields, arrays: Arrays, suffix: str, saved: SavedClass) -> ClassMap:
    grounds = checked_grounds(saved.support)
    diameter = min(saved.diameter, _WIDEST_DIAMETER * len(arrays.get("mean_image", ())))
    if f"map{suffix}" not in arrays:
        return ClassMap(grounds, None, diameter)
    stored = (
        arrays.get(f"halves{suffix}", ())
        if suffix
        else [arrays[key] for key in ("half1", "half2") if key in arrays]
    )
    halves = [DensityMap(half, fields.voxel_size, "half map") for half in stored]
    masked = arrays.get(f"masked_fsc{suffix or 1}")
    found = Reconstruction(
        DensityMap(arrays[f"map{suffix}"], fields.voxel_size, "reconstruction"),
        ShellCorrelation(arrays[f"half_fsc{suffix}"]),
        (halves[0], halves[1]) if halves else None,
        saved.independent,
        grounds.shared_cycles,
        None if masked is None else ShellCorrelation(masked),
        arrays.get(f"weights{suffix}"),
    )
    return ClassMap(grounds, found, diameter)
