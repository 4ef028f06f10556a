"""A `Result` as the JSON fields and arrays of a saved run, and back.

Unpacking trusts nothing: a value of the wrong type, shape or range raises one of Python's own errors.
"""

import math
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from orient_core.data import MAX_K, MIN_K, Array, DensityMap
from orient_core.diagnose import Diagnosis
from orient_core.diagnose.advice import Step
from orient_core.diagnose.coverage import Score
from orient_core.errors import InputError
from orient_core.imaging.fsc import ShellCorrelation
from orient_core.io.opening import quoted
from orient_core.pipeline.result import STAGES, Result
from orient_core.settings import FILE_SETTINGS, SPECS, Settings
from orient_core.solvers.driver import Frame, StopReason, TracePoint
from orient_core.volume.reconstruction import Reconstruction

MAX_NAME = 80
ARRAY_SHAPES: dict[str, tuple[int | str, ...]] = {
    "rotations": ("K", 3, 3),
    "truth": ("K", 3, 3),
    "shifts": ("K", 2),
    "trace": ("points", 6),
    "frames": ("frames", "K", 3),
    "map": ("side", "side", "side"),
    "half_fsc": ("shells",),
}
_LENGTHS = {
    "K": (MIN_K, MAX_K),
    "points": (1, 200_000),
    "frames": (0, 2000),
    "side": (2, 256),
    "shells": (2, 256),
}
_TRACE_STAGES = ("init", "solve", "refine")
_MAX_SENTENCES, _MAX_SENTENCE = 50, 1000


@dataclass(frozen=True)
class RunHeader:
    name: str
    created: datetime
    versions: dict[str, str]
    settings: Settings
    k: int
    mse: float | None
    stop_reason: StopReason


def clean_name(name: str) -> str:
    """One short line of printable text."""
    return " ".join("".join(c if c.isprintable() else " " for c in name[: 10 * MAX_NAME]).split())[:MAX_NAME]


def pack_fields(result: Result) -> dict[str, Any]:
    fields = {
        "settings": result.settings.to_dict(),
        "k": result.k,
        "mse": result.mse,
        "detection_rate": result.detection_rate,
        "bound": result.bound,
        "stop_reason": result.stop_reason or StopReason.STOPPED,
        "seconds": result.seconds,
        "notes": result.notes,
        "frame_iterations": [frame.iteration for frame in result.frames],
        "voxel_size": result.reconstruction and result.reconstruction.density.voxel_size,
        "diagnosis": result.diagnosis and result.diagnosis.summary(),
    }
    return dict(_plain(fields))


def pack_arrays(result: Result) -> dict[str, Array]:
    rows = [
        (_TRACE_STAGES.index(p.stage), p.iteration, p.seconds, p.mse, p.cost, p.theta) for p in result.trace
    ]
    wide = {"rotations": result.rotations, "truth": result.truth, "shifts": result.shifts, "trace": rows}
    arrays = {key: np.ascontiguousarray(value, "<f8") for key, value in wide.items() if value is not None}
    if result.frames:
        arrays["frames"] = np.array([frame.directions for frame in result.frames], "<f4")
    if result.reconstruction:
        arrays["map"] = np.ascontiguousarray(result.reconstruction.density.data, "<f4")
        arrays["half_fsc"] = np.array(result.reconstruction.half_fsc.values, "<f8")
    return arrays


def unpack_header(fields: dict[str, Any]) -> RunHeader:
    try:
        settings = Settings(**{key: value for key, value in fields["settings"].items() if key in SPECS})
    except InputError as error:
        raise InputError(f"The saved run needs a newer OrientLab, or is damaged: {error}") from None
    return RunHeader(
        clean_name(fields["name"]),
        datetime.fromisoformat(fields["created"]).astimezone(UTC),
        {clean_name(key): clean_name(value) for key, value in fields["versions"].items()},
        settings,
        SPECS["k"].parse("k", int(fields["k"])),
        _optional(fields["mse"]),
        StopReason(fields["stop_reason"]),
    )


def unpack_result(fields: dict[str, Any], arrays: dict[str, Array]) -> Result:
    header = unpack_header(fields)
    arrays = _checked(arrays)
    trace = tuple(
        TracePoint(_TRACE_STAGES[int(stage)], int(index), seconds, _optional(mse), cost, _optional(theta))
        for stage, index, seconds, mse, cost, theta in arrays["trace"].tolist()
    )
    iterations = [point.iteration for point in trace]
    _require(iterations[0] >= 0 and iterations == sorted(iterations))
    _require(set(fields["frame_iterations"]) <= set(iterations))
    frames = zip(fields["frame_iterations"], arrays.get("frames", ()), strict=True)
    notes = _sentences(fields["notes"])
    if unknown := [key for key in fields["settings"] if key not in SPECS]:
        names = quoted(", ".join(unknown))
        notes += (f"This run has settings from a newer OrientLab ({names}), so running it again may differ.",)
    reconstruction = None
    if "map" in arrays:
        density = DensityMap(arrays["map"], _optional(fields["voxel_size"]), "reconstruction")
        reconstruction = Reconstruction(density, ShellCorrelation(arrays["half_fsc"]))
    return Result(
        header.settings,
        stage="done",
        progress=1.0,
        seconds={stage: _optional(fields["seconds"].get(stage)) or 0.0 for stage in STAGES},
        notes=notes,
        truth=arrays.get("truth"),
        detection_rate=_optional(fields["detection_rate"]),
        bound=_optional(fields["bound"]),
        rotations=arrays["rotations"],
        shifts=arrays.get("shifts"),
        trace=trace,
        frames=tuple(Frame(int(index), directions) for index, directions in frames),
        stop_reason=header.stop_reason,
        reconstruction=reconstruction,
        diagnosis=None if fields["diagnosis"] is None else _diagnosis(fields["diagnosis"]),
    )


def _checked(arrays: dict[str, Array]) -> dict[str, Array]:
    """Native, writable copies of arrays whose shapes agree and whose values can be drawn."""
    lengths: dict[str, int] = {}
    for key, array in arrays.items():
        for wanted, length in zip(ARRAY_SHAPES[key], array.shape, strict=True):
            if isinstance(wanted, str):
                _require(_LENGTHS[wanted][0] <= length <= _LENGTHS[wanted][1])
                wanted = lengths.setdefault(wanted, length)
            _require(length == wanted)
        # A trace has NaN where a point has no MSE or no Θ.
        _require((np.abs(array[:, [0, 1, 2, 4]] if key == "trace" else array) < np.finfo("f4").max).all())
        if key in ("rotations", "truth"):
            _require(np.allclose(array @ array.swapaxes(1, 2), np.eye(3), atol=1e-3))
            _require((np.linalg.det(array.astype(float)) > 0).all())
        if key == "frames":
            _require(np.allclose(np.linalg.norm(array, axis=2), 1, atol=1e-2))
    return {
        key: np.array(a, "f4" if key in ("frames", "map") else "f8", order="C") for key, a in arrays.items()
    }


def _diagnosis(summary: dict[str, Any]) -> Diagnosis:
    found = Diagnosis.from_summary(summary)
    scores = tuple(
        Score(clean_name(s.name), float(s.value), float(s.even), float(s.limit), bool(s.flagged))
        for s in found.coverage.scores
    )
    _require(len(found.coverage.moments) == 3)
    _require([score.name for score in scores[:4]] == ["moments", "pattern", "scf", "unsampled"])
    step = found.next_step
    if step is not None:
        # A file's advice may not point a later run at other files.
        safe = SPECS.keys() - {"map", *FILE_SETTINGS}
        changes = {key: SPECS[key].parse(key, value) for key, value in step.changes.items() if key in safe}
        step = Step(clean_name(step.label), _sentences([step.reason])[0], changes)
    trust_scores = {clean_name(key): _optional(value) for key, value in found.trust_scores.items()}
    return replace(
        found,
        coverage=replace(found.coverage, scores=scores[:4]),
        reason=found.reason[:_MAX_SENTENCE],
        trust_scores={key: value for key, value in trust_scores.items() if value is not None},
        warnings=_sentences(list(found.warnings)),
        next_step=step,
    )


def _plain(value: Any) -> Any:
    """Strict JSON has neither NumPy's types nor NaN."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    value = value.item() if isinstance(value, np.generic) else value
    return _optional(value) if isinstance(value, float) else value


def _optional(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def _sentences(values: list[str]) -> tuple[str, ...]:
    _require(isinstance(values, list))
    return tuple(text[:_MAX_SENTENCE].encode(errors="replace").decode() for text in values[:_MAX_SENTENCES])


def _require(condition: object) -> None:
    if not condition:
        raise ValueError
