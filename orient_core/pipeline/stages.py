"""The stages of a run, as one table. Cache keys, timing, progress and sharing in sweeps follow from it."""

import dataclasses

import numpy as np

from orient_core.data import Rotations
from orient_core.denoise import class_average
from orient_core.diagnose import Evidence, diagnose_run
from orient_core.errors import InputError
from orient_core.geometry.rotations import random_rotations
from orient_core.geometry.symmetry import IDENTITY, point_group
from orient_core.io.source import sample_rows
from orient_core.limits import SAMPLE_K
from orient_core.lines.blocks import LineBlocks, one_deal
from orient_core.lines.detect import detect_in_blocks, detect_lines
from orient_core.lines.exact import detection_rate
from orient_core.pipeline import adding, averaging, inputs, refining
from orient_core.pipeline.defaults import has_lines
from orient_core.pipeline.products import (
    Classes2D,
    CommonLines,
    Denoised,
    DetectionRate,
    Halves,
    Inputs,
    Mapped,
    NewImages,
    Packed,
    Posed,
    Previews,
    Progress,
    Reference,
    SavedRun,
    Size,
    Start,
    Trace,
    TrueGroups,
    TrueMaps,
    Verdict,
)
from orient_core.pipeline.stage import Mode, Stage, Work
from orient_core.pipeline.versions import is_dealt, is_streamed
from orient_core.runtime.control import Tick, part
from orient_core.runtime.streams import stream
from orient_core.settings import MAP_SETTINGS, SIMULATION_SETTINGS, SPECS, Settings, too_many
from orient_core.settings.specs import AUTO
from orient_core.simulate.lines import synthetic_blocks, synthetic_lines
from orient_core.solvers.dealt_pairs import DealtPairs
from orient_core.solvers.eig import eigenvector_start
from orient_core.solvers.interface import Options, Problem
from orient_core.solvers.pairs import Pairs
from orient_core.solvers.registry import SOLVERS
from orient_core.solvers.resync import MIN_BLOCK, block_count
from orient_core.volume.self_rotation import measure_group

_POSES = ("line_count", "views", "view_strength", "stage_tilt", "seed", "keep_images")
_IMAGING = ("seed", "stage_tilt", *(name for name in SIMULATION_SETTINGS if name not in MAP_SETTINGS))
_SIMULATING = ("count", "keep_images", *_IMAGING)
_OWN = ("truth", "k", "seed", "exclude", "keep_images")
_READING = (*_OWN, "images", "data_files", "contrast", "pixel_size", "diameter", "optics")
_SYNTHETIC = ("detection_rate", "outliers", "seed", "n_theta")
_HINTED = (Inputs, Size, Classes2D)
_OPTIONS = tuple(field.name for field in dataclasses.fields(Options))
# The rate of a symmetric particle costs a pass for each turn of its group, so only this many images count.
_MOST_SYMMETRIC_SCORED = 1000


def _load_maps(work: Work) -> TrueMaps:
    density = inputs.load_map(work.settings.map, work.tick)
    second = inputs.load_map(work.settings.mix, work.tick) if work.settings.mix else None
    return TrueMaps(density, second, notes=density.notes)


def _load_reference(work: Work) -> Reference:
    assert work.settings.reference
    return Reference(inputs.load_map(work.settings.reference, work.tick))


def _measure_groups(work: Work) -> TrueGroups:
    places = [measure_group(each.data) for each in (work[TrueMaps].density, work[TrueMaps].second) if each]
    return TrueGroups(tuple(IDENTITY if place is None else place.group for place in places))


def _draw_poses(work: Work) -> Inputs:
    return inputs.only_kept(inputs.simulate_poses(work.settings), work.settings)


def _simulate(work: Work) -> Inputs:
    maps = work[TrueMaps]
    made = inputs.simulate_images(maps.density, work.settings, work.settings.count, work.tick, maps.second)
    return inputs.only_kept(made, work.settings)


def _simulate_sample(work: Work) -> Inputs:
    maps = work[TrueMaps]
    first = part(work.tick, 0, 0.5)
    whole = inputs.simulate_images(
        maps.density, work.settings, work.settings.count, first, maps.second, streamed=True
    )
    whole = inputs.only_kept(whole, work.settings)
    return inputs.hold_sample(whole, np.arange(min(SAMPLE_K, len(whole.table))), part(work.tick, 0.5, 1))


def _preview(work: Work) -> Previews:
    """Synthetic lines need no images, but a few are still shown."""
    maps = work[TrueMaps]
    count = work.settings.preview_count
    return Previews(
        inputs.simulate_images(maps.density, work.settings, count, work.tick, maps.second).previews
    )


def _read(work: Work) -> Inputs:
    return inputs.read_images(work.settings, work.tick)


def _read_sample(work: Work) -> Inputs:
    whole = inputs.read_images(work.settings, part(work.tick, 0, 0.9), streamed=True)
    rows = sample_rows(len(whole.table), stream(work.settings.seed, "sample"))
    return inputs.hold_sample(whole, rows, part(work.tick, 0.9, 1))


def _read_lines(work: Work) -> Inputs:
    return inputs.read_given_lines(work.settings)


def _admit(work: Work) -> None:
    """A file decides K only once it is read."""
    if refusal := too_many(len(work[Inputs].table), work.settings.solver, work.settings.denoise):
        raise InputError(refusal)


def _denoise(work: Work) -> Denoised:
    return Denoised(
        class_average(work[Inputs].images.images, stream(work.settings.seed, "denoise"), work.tick)
    )


def _detect(work: Work) -> CommonLines:
    images = (work.find(Denoised) or work[Inputs].images).images
    return CommonLines(detect_lines(images, work.settings.detector, work.settings.n_theta, work.tick))


def _detect_in_blocks(work: Work) -> CommonLines:
    settings = work.settings
    images = (work.find(Denoised) or work[Inputs].images).images
    # The same for every seed, so that the runs of a sweep on one file share their lines.
    rng = stream(0, "blocks")
    return CommonLines(detect_in_blocks(images, settings.detector, settings.n_theta, rng, work.tick))


def _synthesise(work: Work) -> CommonLines:
    return CommonLines(synthetic_lines(*_synthetic_model(work)))


def _synthesise_in_blocks(work: Work) -> CommonLines:
    return CommonLines(synthetic_blocks(*_synthetic_model(work)))


def _synthetic_model(work: Work) -> tuple[Rotations, float, int, int, Tick, str]:
    settings = work.settings
    truth = work[Inputs].table.truth
    assert settings.detection_rate is not None and truth is not None
    return truth, settings.detection_rate, settings.seed, settings.n_theta, work.tick, settings.outliers


def _given_lines(work: Work) -> CommonLines:
    lines = work[Inputs].lines
    assert lines is not None
    return CommonLines(lines)


def _score_lines(work: Work) -> DetectionRate | None:
    """Among the images that show the first species. Synthetic lines know nothing of its symmetry."""
    settings = work.settings
    table = work[Inputs].table
    truth = table.truth
    assert truth is not None and table.species is not None
    group = IDENTITY
    if settings.has_images and (known := work.find(TrueGroups)):
        group = known.groups[0]
    elif settings.has_images and settings.symmetry != AUTO:
        group = point_group(settings.symmetry)
    block = one_deal(work[CommonLines].lines)[0]
    rows = np.flatnonzero(table.species[block.rows] == 1)
    rows = rows[:_MOST_SYMMETRIC_SCORED] if len(group) > 1 else rows
    if len(rows) < 2:
        return None
    lines = block.lines if len(rows) == len(block.rows) else block.lines[rows[:, None], rows]
    return DetectionRate(detection_rate(lines, truth[block.rows[rows]], settings.n_theta, work.tick, group))


def _pack(work: Work) -> Packed:
    lines = work[CommonLines].lines
    rays = work.settings.n_theta
    return Packed(DealtPairs(lines, rays) if isinstance(lines, LineBlocks) else Pairs(lines, rays))


def _start(work: Work) -> Start:
    pairs, rng = work[Packed].pairs, stream(work.settings.seed, "init")
    if work.settings.starts_at_random:
        return Start(random_rotations(len(pairs), rng))
    return Start(eigenvector_start(pairs, rng, work.tick))


def _begin_trace(work: Work) -> Trace:
    driver = work.new_driver(work[Packed].pairs, work.settings.stationarity)
    driver.start(work[Start].rotations)
    rho = work.settings.rho
    blocks = block_count(len(work[Packed].pairs), rho)
    raised = "rho" in SOLVERS[work.settings.solver].options and blocks < 1 / rho - 0.5
    note = f"ρ was raised to {1 / blocks:.2g}: a block needs about {MIN_BLOCK} images or more."
    return Trace(driver, notes=(note,) if raised else ())


def _solve(work: Work) -> Posed:
    settings = work.settings
    driver = work[Trace].driver
    start = work[Start].rotations
    options = Options(**{name: getattr(settings, name) for name in _OPTIONS})
    solver = SOLVERS[settings.solver]

    def advance(fraction: float) -> None:
        work.show(Progress(fraction))
        work.tick(fraction)

    tick = advance if solver.direct else work.tick
    iterates = solver.solve(Problem(work[Packed].pairs, start, options, stream(settings.seed, "solve"), tick))
    reason = driver.drive("solve", iterates, start, settings.max_iterations, settings.tolerance)
    table = dataclasses.replace(averaging.classified_table(work), rotations=driver.latest.rotations)
    return Posed(table, ending=reason)


def _trace_without_lines(work: Work) -> Trace:
    driver = work.new_driver(None, False)
    driver.start(random_rotations(len(work[Inputs].table), stream(work.settings.seed, "init")))
    return Trace(
        driver, notes=("Raw particles start from their 2D classes, so no common lines were sought.",)
    )


def _pose_at_random(work: Work) -> Posed:
    start = work[Trace].driver.latest.rotations
    return Posed(dataclasses.replace(averaging.classified_table(work), rotations=start))


def _diagnose(work: Work) -> Verdict:
    settings = work.settings
    mapped = work.find(Mapped)
    table = mapped.inputs.table if mapped else work[Posed].table
    stack = (mapped.inputs if mapped else work[Inputs]).stack
    assert table.rotations is not None
    found = work.find(CommonLines)
    evidence = Evidence(
        settings.n_theta,
        settings.denoise != "none",
        table.rotations,
        found.lines if found else None,
        stack,
        table.shifts,
        table.sample,
    )
    if table.sorting:
        return refining.judge(work, evidence)
    known = work.find(TrueGroups)
    symmetric = settings.has_images and known is not None and any(len(group) > 1 for group in known.groups)
    rows = table.metadata.take if table.metadata else None
    return Verdict(diagnose_run(evidence, settings, work.tick, symmetric_map=symmetric, table=rows))


def _simulates_all(settings: Settings) -> bool:
    return settings.is_simulated and (settings.has_images or settings.refine)


def _simulates_poses(settings: Settings) -> bool:
    return settings.is_simulated and not _simulates_all(settings)


def _chooses(settings: Settings) -> bool:
    return settings.keep_averages != AUTO


_SHARED, _CACHED, _FRESH, _DRIVEN = Mode

# fmt: off
_PREPARING = (
    # Name, phase, settings read, products needed, function, mode, and when it runs.
    Stage("map", "simulate", ("map", "mix"), (), _load_maps, _CACHED, lambda s: s.is_simulated),
    Stage("map symmetry", None, (), (TrueMaps,), _measure_groups, _CACHED, _simulates_all),
    Stage("reference", "simulate", ("reference",), (), _load_reference, _CACHED, lambda s: s.reference),
    Stage("poses", "simulate", _POSES, (), _draw_poses, _CACHED, _simulates_poses),
    Stage("previews", "simulate", ("preview_count", *_IMAGING), (TrueMaps,), _preview, _CACHED,
          _simulates_poses),
    Stage("images", "simulate", _SIMULATING, (TrueMaps,), _simulate, _SHARED,
          lambda s: _simulates_all(s) and not is_streamed(s)),
    Stage("sample", "simulate", _SIMULATING, (TrueMaps,), _simulate_sample, _CACHED,
          lambda s: s.is_simulated and is_streamed(s)),
    Stage("images", "simulate", _READING, (), _read, _SHARED, lambda s: s.images and not is_streamed(s)),
    Stage("sample", "simulate", _READING, (), _read_sample, _CACHED, lambda s: s.images and is_streamed(s)),
    Stage("file of lines", "simulate", (*_OWN, "lines", "n_theta"), (), _read_lines, _SHARED,
          lambda s: s.lines),
    Stage("copies", "simulate", ("seed",), (Inputs,), refining.find_copies, _CACHED,
          lambda s: s.refine and s.images),
    Stage("diameter", None, ("diameter", "classes"), (Inputs,), averaging.find_diameter, _CACHED,
          lambda s: s.refine or s.makes_averages),
    Stage("averages", "average", ("averages", "seed"), (Inputs, Size), averaging.make_averages, _CACHED,
          lambda s: s.makes_averages),
    Stage("choose", None, ("keep_averages",), (Classes2D,), averaging.choose_classes, _FRESH, _chooses),
    Stage("select", None, (), (Inputs, Classes2D), averaging.select_images, _FRESH, _chooses),
    Stage("admit", None, ("solver", "denoise"), (Inputs,), _admit, _FRESH, lambda s: not s.is_simulated),
)

_BY_LINES = (
    Stage("denoise", "denoise", ("seed",), (Inputs,), _denoise, _SHARED, lambda s: s.denoise == "vdm"),
    Stage("lines", "detect", ("detector", "n_theta"), (Inputs, Denoised), _detect, _SHARED,
          lambda s: s.has_images and not is_dealt(s)),
    Stage("blocks", "detect", ("detector", "n_theta"), (Inputs, Denoised), _detect_in_blocks, _SHARED,
          lambda s: s.has_images and is_dealt(s)),
    Stage("lines", "detect", _SYNTHETIC, (Inputs,), _synthesise, _SHARED,
          lambda s: s.detection_rate is not None and not is_dealt(s)),
    Stage("blocks", "detect", _SYNTHETIC, (Inputs,), _synthesise_in_blocks, _SHARED,
          lambda s: s.detection_rate is not None and is_dealt(s)),
    Stage("lines", None, (), (Inputs,), _given_lines, _FRESH, lambda s: s.lines),
    Stage("rate", None, ("n_theta", "has_images", "symmetry"), (TrueGroups, Inputs, CommonLines),
          _score_lines, _SHARED, lambda s: s.is_simulated or s.truth),
    Stage("pairs", "init", ("n_theta",), (CommonLines,), _pack, _FRESH),
    Stage("start", "init", ("seed", "starts_at_random"), (Packed,), _start, _SHARED),
    Stage("trace", None, ("stationarity", "solver", "rho"), (Packed, Start), _begin_trace, _FRESH),
    Stage("solve", "solve", ("solver", "seed", *_OPTIONS), (Inputs, Classes2D, Packed, Start, Trace),
          _solve, _DRIVEN),
)

_WITHOUT_LINES = (
    Stage("trace", None, ("seed",), (Inputs,), _trace_without_lines, _FRESH),
    Stage("random poses", None, (), (Inputs, Classes2D, Trace), _pose_at_random, _FRESH),
)

_FINISHING = (
    Stage("refine", "refine", ("seed", "symmetry", "classes"), (Reference, *_HINTED, Halves, Trace, Posed),
          refining.refine_poses, _DRIVEN, lambda s: s.refine),
    Stage("maps", "refine", (), (*_HINTED, Posed), refining.make_maps, _FRESH, lambda s: s.refine),
    Stage("rest", "place", ("seed",), (Halves, Trace, Mapped), adding.place_rest, _FRESH, is_streamed),
    Stage("diagnose", "diagnose", tuple(SPECS), (TrueGroups, *_HINTED, CommonLines, Posed, Mapped), _diagnose,
          _FRESH),
)

TABLE = (
    *_PREPARING,
    *(stage.only_if(has_lines) for stage in _BY_LINES),
    *(stage.only_if(lambda s: not has_lines(s)) for stage in _WITHOUT_LINES),
    *_FINISHING,
)

ONTO = (
    Stage("saved run", "simulate", ("onto",), (), adding.open_saved, _CACHED),
    Stage("new images", "simulate", _READING, (SavedRun,), adding.read_new, _CACHED),
    Stage("add", "place", ("seed", "truth", "stage_tilt"), (SavedRun, NewImages), adding.add_new, _FRESH),
)
# fmt: on


def plan_stages(settings: Settings) -> list[Stage]:
    """The rows that a run with these settings goes through, in order."""
    return [stage for stage in (ONTO if settings.onto else TABLE) if stage.when(settings)]
