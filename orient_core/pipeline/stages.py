"""The stages of a run, as one table. Cache keys, timing, progress and sharing in sweeps follow from it."""

import dataclasses

from orient_core.denoise import class_average
from orient_core.diagnose import Evidence, diagnose_run
from orient_core.errors import InputError
from orient_core.geometry.scoring import Truth
from orient_core.geometry.symmetry import IDENTITY, point_group
from orient_core.io.metadata import Optics
from orient_core.lines.detect import detect_lines
from orient_core.lines.exact import detection_rate
from orient_core.pipeline import averaging, inputs, refining, streaming
from orient_core.pipeline.stage import Mode, Products, Stage, Work
from orient_core.pipeline.versions import is_streamed
from orient_core.runtime.streams import stream
from orient_core.settings import MAP_SETTINGS, PREVIEWS, SIMULATION_SETTINGS, SPECS, Settings
from orient_core.settings.specs import AUTO
from orient_core.simulate.lines import synthetic_lines
from orient_core.solvers.eig import eigenvector_start
from orient_core.solvers.interface import Options, Problem
from orient_core.solvers.pairs import Pairs
from orient_core.solvers.registry import SOLVERS
from orient_core.solvers.resync import MIN_BLOCK, block_count
from orient_core.volume.self_rotation import measure_group

_POSES = ("views", "view_strength", "seed")
_IMAGING = ("seed", *(name for name in SIMULATION_SETTINGS if name not in MAP_SETTINGS))
_OWN = ("images", "truth", "k", "seed", "exclude")
_READING = (*_OWN, "contrast", "pixel_size", "diameter", *Optics._fields)
_GUIDED = ("images", "diameter", "averages", "select")
_OPTIONS = tuple(field.name for field in dataclasses.fields(Options))


# The rate of a symmetric particle costs a pass for each turn of its group, so only this many images count.
_MOST_SYMMETRIC_SCORED = 1000


def _load_map(work: Work) -> Products:
    density = inputs.load_map(work.settings.map, work.tick)
    second = inputs.load_map(work.settings.mix, work.tick) if work.settings.mix else None
    return {"density": density, "second": second, "notes": density.notes}


def _load_reference(work: Work) -> Products:
    assert work.settings.reference
    return {"reference": inputs.load_map(work.settings.reference, work.tick)}


def _measure_groups(work: Work) -> Products:
    """For scoring, and for a warning. No solver and no verdict sees them."""
    places = [measure_group(each.data) for each in (work.given["density"], work.given["second"]) if each]
    groups = tuple(IDENTITY if place is None else place.group for place in places)
    return {"truth_groups": groups, "symmetric_map": any(places)}


def _draw_poses(work: Work) -> Products:
    return {"truth": inputs.true_rotations(work.settings)}


def _simulate(work: Work) -> Products:
    found = inputs.simulate_images(
        work.given["density"], work.settings, work.settings.count, work.tick, work.given["second"]
    )
    return {name: value for name, value in vars(found).items() if name != "truth"}


def _preview(work: Work) -> Products:
    """Synthetic lines need no images, but a few are still shown."""
    density, count = work.given["density"], work.settings.preview_count
    return {
        "previews": inputs.simulate_images(
            density, work.settings, count, work.tick, work.given["second"]
        ).previews
    }


def _read(work: Work) -> Products:
    return dict(vars(inputs.read_own_data(work.settings, work.tick)))


def _admit(work: Work) -> Products:
    """A file decides K only once it is read."""
    solver, count = SOLVERS[work.settings.solver], len(work.given["stack"] or work.given["lines"])
    if solver.max_k and count > solver.max_k:
        raise InputError(solver.too_many(count))
    return {}


def _denoise(work: Work) -> Products:
    images = class_average(work.given["stack"].images, stream(work.settings.seed, "denoise"), work.tick)
    return {"denoised": images, "previews": {"denoised": images[:PREVIEWS].copy()}}


def _detect(work: Work) -> Products:
    images = work.given.get("denoised", work.given["stack"].images)
    return {"lines": detect_lines(images, work.settings.detector, work.settings.n_theta, work.tick)}


def _synthesise(work: Work) -> Products:
    settings, truth = work.settings, work.given["truth"]
    assert settings.detection_rate is not None
    return {
        "lines": synthetic_lines(truth, settings.detection_rate, settings.seed, settings.n_theta, work.tick)
    }


def _score_lines(work: Work) -> Products:
    """Among the images that show the first species. Synthetic lines know nothing of its symmetry."""
    lines, groups = (
        work.given["lines"],
        work.given.get("truth_groups", ()) if work.settings.has_images else (),
    )
    named = (
        "C1" if work.settings.symmetry == "auto" or not work.settings.has_images else work.settings.symmetry
    )
    group = groups[0] if groups else point_group(named)
    rows = Truth(work.given["truth"], work.given.get("truth_classes")).rows(1)
    rows = rows[:_MOST_SYMMETRIC_SCORED] if len(group) > 1 else rows
    if len(rows) < 2:
        return {}
    lines = lines if len(rows) == len(lines) else lines[rows[:, None], rows]
    return {
        "detection_rate": detection_rate(
            lines, work.given["truth"][rows], work.settings.n_theta, work.tick, group
        )
    }


def _pack(work: Work) -> Products:
    return {"pairs": Pairs(work.given["lines"], work.settings.n_theta)}


def _start(work: Work) -> Products:
    return {"start": eigenvector_start(work.given["pairs"], stream(work.settings.seed, "init"), work.tick)}


def _begin_trace(work: Work) -> Products:
    driver = work.new_driver(work.given["pairs"], work.settings.stationarity)
    driver.start(work.given["start"])
    rho, blocks = work.settings.rho, block_count(len(driver.pairs), work.settings.rho)
    raised = "rho" in SOLVERS[work.settings.solver].options and blocks < 1 / rho - 0.5
    note = f"ρ was raised to {1 / blocks:.2g}: a block needs about {MIN_BLOCK} images or more."
    return {"driver": driver, "notes": (note,) * raised}


def _solve(work: Work) -> Products:
    settings, driver, start = work.settings, work.given["driver"], work.given["start"]
    options = Options(**{name: getattr(settings, name) for name in _OPTIONS})
    problem = Problem(driver.pairs, start, options, stream(settings.seed, "solve"), work.tick)
    iterates = SOLVERS[settings.solver].solve(problem)
    reason = driver.drive("solve", iterates, start, settings.max_iterations, settings.tolerance)
    return {"rotations": driver.latest.rotations, "ending": reason}


def _diagnose(work: Work) -> Products:
    evidence = Evidence.gather(work.given, work.settings.n_theta, work.settings.denoise != "none")
    if work.given.get("solutions"):
        return refining.judge(work, evidence)
    symmetric = work.settings.has_images and work.given.get("symmetric_map", False)
    return {"diagnosis": diagnose_run(evidence, work.settings, work.tick, symmetric_map=symmetric)}


def _simulates_all(settings: Settings) -> bool:
    return settings.is_simulated and (settings.has_images or settings.refine)


_SHARED, _CACHED, _FRESH, _DRIVEN = Mode
# fmt: off
TABLE = (
    # Name, phase, settings read, stages needed, function, mode, and when it runs.
    Stage("map", "simulate", ("map", "mix"), (), _load_map, _CACHED, lambda s: s.is_simulated),
    Stage("poses", "simulate", ("line_count", *_POSES), (), _draw_poses, _CACHED, lambda s: s.is_simulated),
    Stage("map symmetry", None, (), ("map",), _measure_groups, _CACHED, _simulates_all),
    Stage("reference", "simulate", ("reference",), (), _load_reference, _CACHED, lambda s: s.reference),
    Stage("images", "simulate", ("count", *_IMAGING), ("map",), _simulate, _SHARED,
          lambda s: _simulates_all(s) and not is_streamed(s)),
    Stage("images", "simulate", ("count", "refine", *_IMAGING), ("map",), streaming.simulate_sample, _CACHED,
          lambda s: s.is_simulated and is_streamed(s)),
    Stage("previews", "simulate", ("preview_count", *_IMAGING), ("map",), _preview, _CACHED,
          lambda s: s.is_simulated and not _simulates_all(s)),
    Stage("images", "simulate", _READING, (), _read, _SHARED, lambda s: s.images and not is_streamed(s)),
    Stage("images", "simulate", ("refine", *_READING), (), streaming.read_sample, _CACHED,
          lambda s: s.images and is_streamed(s)),
    Stage("lines", "simulate", (*_OWN, "lines", "n_theta"), (), _read, _SHARED, lambda s: s.lines),
    Stage("diameter", None, ("diameter",), ("images",), averaging.find_diameter, _CACHED,
          lambda s: s.refine or s.makes_averages),
    Stage("averages", "average", ("averages", "seed"), ("images", "diameter"), averaging.make_averages,
          _CACHED, lambda s: s.makes_averages),
    Stage("select", None, ("keep_averages",), ("images", "poses", "averages"), averaging.select_images,
          _FRESH, lambda s: s.keep_averages != AUTO),
    Stage("admit", None, ("solver",), ("images", "lines", "select"), _admit, _FRESH,
          lambda s: not s.is_simulated),
    Stage("denoise", "denoise", ("seed",), ("images", "select"), _denoise, _SHARED,
          lambda s: s.denoise == "vdm"),
    Stage("lines", "detect", ("detector", "n_theta"), ("images", "select", "denoise"), _detect, _SHARED,
          lambda s: s.has_images),
    Stage("lines", "detect", ("detection_rate", "seed", "n_theta"), ("poses", "select"), _synthesise, _SHARED,
          lambda s: s.detection_rate is not None),
    Stage("rate", None, ("n_theta", "has_images", "symmetry"),
          ("map symmetry", "images", "poses", "lines", "select"), _score_lines, _SHARED,
          lambda s: s.is_simulated or s.truth),
    Stage("pairs", "init", ("n_theta",), ("lines",), _pack, _FRESH),
    Stage("start", "init", ("seed",), ("pairs",), _start, _SHARED),
    Stage("trace", None, ("stationarity", "solver", "rho"), ("pairs", "start"), _begin_trace, _FRESH),
    Stage("solve", "solve", ("solver", "seed", *_OPTIONS), ("start", "trace"), _solve, _DRIVEN),
    Stage("refine", "refine", ("seed", "symmetry", "classes"), ("reference", *_GUIDED, "trace", "solve"),
          refining.place_images, _DRIVEN, lambda s: s.refine),
    Stage("reconstruct", "refine", (), ("images", "select", "refine"), refining.make_maps, _FRESH,
          lambda s: s.refine and not is_streamed(s)),
    Stage("rest", "place", ("seed", "classes"), ("map symmetry", *_GUIDED, "trace", "refine"),
          streaming.place_rest, _FRESH, is_streamed, (0, 0.65)),
    Stage("reconstruct", "place", (), ("images", "select", "refine", "rest"), refining.make_maps, _FRESH,
          is_streamed, (0.65, 1)),
    Stage("diagnose", "diagnose", tuple(SPECS),
          ("map symmetry", *_GUIDED, "lines", "solve", "refine", "rest", "reconstruct"), _diagnose, _FRESH),
)
# fmt: on


def plan_stages(settings: Settings) -> list[Stage]:
    """The rows that a run with these settings goes through, in order."""
    return [stage for stage in TABLE if stage.when(settings)]
