"""The stages of a run, as one table. Cache keys, timing, progress and sharing in sweeps follow from it."""

import dataclasses

from orient_core.denoise import class_average
from orient_core.diagnose import Evidence, diagnose_run
from orient_core.diagnose.self_rotation import SYMMETRIC, measure_symmetry
from orient_core.errors import InputError
from orient_core.lines.detect import detect_lines
from orient_core.lines.exact import detection_rate
from orient_core.pipeline import inputs
from orient_core.pipeline.stage import Mode, Products, Stage, Work
from orient_core.refine import FEWEST_IMAGES, refine
from orient_core.runtime.streams import stream
from orient_core.settings import PREVIEWS, SPECS, Settings
from orient_core.simulate.lines import synthetic_lines
from orient_core.solvers.eig import eigenvector_start
from orient_core.solvers.interface import Options, Problem
from orient_core.solvers.pairs import Pairs
from orient_core.solvers.registry import SOLVERS
from orient_core.solvers.resync import MIN_BLOCK, block_count
from orient_core.volume.reconstruction import reconstruct

_POSES = ("views", "view_strength", "seed")
_IMAGING = (*_POSES, "box", "snr", "shift", "ctf")
_OWN = ("images", "truth", "k", "seed", "exclude")
_OPTIONS = tuple(field.name for field in dataclasses.fields(Options))
# Refinement ends by itself long before this.
_MAX_REFINE_ROUNDS = 1000


def _load_map(work: Work) -> Products:
    density = inputs.load_map(work.settings.map, work.tick)
    return {"density": density, "notes": density.notes}


def _draw_poses(work: Work) -> Products:
    return {"truth": inputs.true_rotations(work.settings)}


def _simulate(work: Work) -> Products:
    found = inputs.simulate_images(work.given["density"], work.settings, work.settings.count, work.tick)
    return {name: value for name, value in vars(found).items() if name != "truth"}


def _preview(work: Work) -> Products:
    """Synthetic lines need no images, but a few are still shown."""
    count = work.settings.preview_count
    return {
        "previews": inputs.simulate_images(work.given["density"], work.settings, count, work.tick).previews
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
    lines, truth = work.given["lines"], work.given["truth"]
    return {"detection_rate": detection_rate(lines, truth, work.settings.n_theta, work.tick)}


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


def _refine(work: Work) -> Products:
    stack, driver, start = (work.given[name] for name in ("stack", "driver", "rotations"))
    rounds = refine(stack, start, stream(work.settings.seed, "refine"), work.tick)
    reason = driver.drive("refine", rounds, start, _MAX_REFINE_ROUNDS, 0.0)
    poses = {"rotations": driver.latest.rotations, "shifts": driver.latest.shifts}
    if len(stack) < FEWEST_IMAGES:
        return poses | {
            "notes": (f"The poses were not refined: that needs at least {FEWEST_IMAGES} images.",)
        }
    return poses | {"ending": reason}


def _reconstruct(work: Work) -> Products:
    stack, rotations, shifts = (work.given[name] for name in ("stack", "rotations", "shifts"))
    return {"reconstruction": reconstruct(stack, rotations, shifts, work.tick)}


def _measure_map(work: Work) -> Products:
    """This warns, and judges nothing."""
    return {"symmetric_map": measure_symmetry(work.given["density"].data) >= SYMMETRIC}


def _diagnose(work: Work) -> Products:
    evidence = Evidence.gather(work.given, work.settings.n_theta, work.settings.denoise != "none")
    symmetric = work.given.get("symmetric_map", False)
    return {"diagnosis": diagnose_run(evidence, work.settings, work.tick, symmetric_map=symmetric)}


def _simulates_all(settings: Settings) -> bool:
    return settings.is_simulated and (settings.has_images or settings.refine)


_SHARED, _CACHED, _FRESH, _DRIVEN = Mode
# fmt: off
TABLE = (
    # Name, phase, settings read, stages needed, function, mode, and when it runs.
    Stage("map", "simulate", ("map",), (), _load_map, _CACHED, lambda s: s.is_simulated),
    Stage("poses", "simulate", ("count", *_POSES), (), _draw_poses, _CACHED, lambda s: s.is_simulated),
    Stage("map symmetry", None, (), ("map",), _measure_map, _CACHED,
          lambda s: s.is_simulated and s.has_images),
    Stage("images", "simulate", ("count", *_IMAGING), ("map",), _simulate, _SHARED, _simulates_all),
    Stage("previews", "simulate", ("preview_count", *_IMAGING), ("map",), _preview, _CACHED,
          lambda s: s.is_simulated and not _simulates_all(s)),
    Stage("images", "simulate", (*_OWN, "contrast"), (), _read, _SHARED, lambda s: s.images),
    Stage("lines", "simulate", (*_OWN, "lines", "n_theta"), (), _read, _SHARED, lambda s: s.lines),
    Stage("admit", None, ("solver",), ("images", "lines"), _admit, _FRESH, lambda s: not s.is_simulated),
    Stage("denoise", "denoise", ("seed",), ("images",), _denoise, _SHARED, lambda s: s.denoise == "vdm"),
    Stage("lines", "detect", ("detector", "n_theta"), ("images", "denoise"), _detect, _SHARED,
          lambda s: s.has_images),
    Stage("lines", "detect", ("detection_rate", "seed", "n_theta"), ("poses",), _synthesise, _SHARED,
          lambda s: s.detection_rate is not None),
    Stage("rate", None, ("n_theta",), ("images", "poses", "lines"), _score_lines, _SHARED,
          lambda s: s.is_simulated or s.truth),
    Stage("pairs", "init", ("n_theta",), ("lines",), _pack, _FRESH),
    Stage("start", "init", ("seed",), ("pairs",), _start, _SHARED),
    Stage("trace", None, ("stationarity", "solver", "rho"), ("pairs", "start"), _begin_trace, _FRESH),
    Stage("solve", "solve", ("solver", "seed", *_OPTIONS), ("start", "trace"), _solve, _DRIVEN),
    Stage("refine", "refine", ("seed",), ("images", "trace", "solve"), _refine, _DRIVEN, lambda s: s.refine),
    Stage("reconstruct", "refine", (), ("images", "refine"), _reconstruct, _FRESH, lambda s: s.refine),
    Stage("diagnose", "diagnose", tuple(SPECS),
          ("map symmetry", "images", "lines", "solve", "refine", "reconstruct"), _diagnose, _FRESH),
)
# fmt: on


def plan_stages(settings: Settings) -> list[Stage]:
    """The rows that a run with these settings goes through, in order."""
    return [stage for stage in TABLE if stage.when(settings)]
