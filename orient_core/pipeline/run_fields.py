"""A `Result` as the JSON fields and arrays of a saved run, and back.

Unpacking trusts nothing: a value of the wrong type, shape or range raises one of Python's own errors.
"""

import math
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from orient_core.average import Averages
from orient_core.data import MAX_K, MAX_REFINED_K, MIN_K, MOST_AVERAGES, Array, DensityMap
from orient_core.diagnose import Diagnosis
from orient_core.diagnose.advice import Step
from orient_core.diagnose.coverage import Score
from orient_core.errors import InputError
from orient_core.geometry.symmetry import symmetry_name
from orient_core.imaging.fsc import ShellCorrelation
from orient_core.io.opening import quoted
from orient_core.pipeline.result import STAGES, MapClass, MeanImage, Result
from orient_core.refine.outcome import Grounds, GroupScore, Sorting
from orient_core.settings import MAX_CLASSES, PATH_SETTINGS, SPECS, Settings
from orient_core.solvers.driver import Frame, StopReason, TracePoint
from orient_core.solvers.registry import SOLVERS, saved_solver
from orient_core.volume.reconstruction import Reconstruction

MAX_NAME = 80
ARRAY_SHAPES: dict[str, tuple[int | str, ...]] = {
    "rotations": ("K", 3, 3),
    "truth": ("K", 3, 3),
    "shifts": ("K", 2),
    "trace": ("points", 6),
    "frames": ("frames", "shown", 3),
    "sample": ("shown",),
    "map": ("side", "side", "side"),
    "half_fsc": ("shells",),
    **dict.fromkeys(("half1", "half2"), ("side", "side", "side")),
    "likelihood": ("points",),
    "sorting": ("K", 5),
    "truth_classes": ("K",),
    "mean_image": ("box", "box"),
    "averages": ("averages", "pixels", "pixels"),
    "average_ranks": ("averages", 2),
    "average_members": ("members", 4),
    **{f"truth_group{number}": (f"order{number}", 3, 3) for number in (1, 2)},
    **{f"map{number}": ("side", "side", "side") for number in range(2, MAX_CLASSES + 1)},
    **{f"half_fsc{number}": ("shells",) for number in range(2, MAX_CLASSES + 1)},
    **{f"masked_fsc{number}": ("shells",) for number in range(1, MAX_CLASSES + 1)},
}
_LENGTHS = {
    "K": (MIN_K, MAX_REFINED_K),
    "shown": (MIN_K, MAX_K),
    "points": (1, 200_000),
    "frames": (0, 2000),
    "side": (2, 256),
    "shells": (2, 256),
    "box": (2, 512),
    "pixels": (2, 256),
    "averages": (1, MOST_AVERAGES),
    "members": (MIN_K, MAX_REFINED_K),
    **dict.fromkeys(("order1", "order2"), (1, 200)),
}
_TRACE_STAGES = ("init", "solve", "refine")
_MAX_SENTENCES, _MAX_SENTENCE = 500, 1000


@dataclass(frozen=True)
class RunHeader:
    name: str
    created: datetime
    versions: dict[str, str]
    settings: Settings
    k: int
    mse: float | None
    stop_reason: StopReason
    symmetry: str = "C1"
    trust: str | None = None
    resolution: float | None = None
    """In Å. Runs of earlier releases have it only once they are loaded."""


def clean_name(name: str) -> str:
    """One short line of printable text."""
    return " ".join("".join(c if c.isprintable() else " " for c in name[: 10 * MAX_NAME]).split())[:MAX_NAME]


def pack_fields(result: Result) -> dict[str, Any]:
    fields = {
        "settings": result.settings.to_dict(),
        "own_solver": SOLVERS[result.settings.solver].own,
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
        "classes": [
            {
                "share": each.share,
                "support": asdict(each.grounds),
                "independent": bool(each.reconstruction and each.reconstruction.independent),
                "diagnosis": each.diagnosis.summary(),
            }
            for each in result.classes
        ],
        "symmetry": result.symmetry,
        "steps": result.steps,
        "flipped": result.flipped,
        "resolution": result.resolution,
        "diameter": result.diameter,
        "mean_image_width": result.mean_image and result.mean_image.width,
        "mean_image_in_angstrom": result.mean_image and result.mean_image.in_angstrom,
        "averages_pixel_size": result.averages and result.averages.pixel_size,
    }
    return dict(_plain(fields))


def pack_arrays(result: Result) -> dict[str, Array]:
    rows = [
        (_TRACE_STAGES.index(p.stage), p.iteration, p.seconds, p.mse, p.cost, p.theta) for p in result.trace
    ]
    wide: dict[str, Any] = {
        "rotations": result.rotations,
        "truth": result.truth,
        "shifts": result.shifts,
        "trace": rows,
    }
    wide |= {"truth_classes": result.truth_classes, "sample": result.sample}
    wide |= {f"truth_group{number}": group for number, group in enumerate(result.truth_groups, 1)}
    if result.sorting:
        wide["sorting"] = np.column_stack(list(vars(result.sorting).values()))
    if any(point.likelihood is not None for point in result.trace):
        wide["likelihood"] = [point.likelihood for point in result.trace]
    arrays = {key: np.ascontiguousarray(value, "<f8") for key, value in wide.items() if value is not None}
    if result.mean_image:
        arrays["mean_image"] = np.ascontiguousarray(result.mean_image.image, "<f4")
    if own := result.averages:
        arrays["averages"] = np.ascontiguousarray(own.images, "<f4")
        arrays["average_ranks"] = np.column_stack([own.detail, own.kept]).astype("<f8")
        arrays["average_members"] = np.column_stack([own.classes, own.angles, own.shifts]).astype("<f8")
    if result.frames:
        arrays["frames"] = np.array([frame.directions for frame in result.frames], "<f4")
    others = [each.reconstruction for each in result.classes[1:]]
    for number, found in enumerate([result.reconstruction, *others], 1):
        if found:
            arrays[f"map{_suffix(number)}"] = np.ascontiguousarray(found.density.data, "<f4")
            arrays[f"half_fsc{_suffix(number)}"] = np.array(found.half_fsc.values, "<f8")
        if found and found.masked_fsc:
            arrays[f"masked_fsc{number}"] = np.array(found.masked_fsc.values, "<f8")
    for number, half in enumerate((result.reconstruction and result.reconstruction.halves) or (), 1):
        arrays[f"half{number}"] = np.ascontiguousarray(half.data, "<f4")
    return arrays


def unpack_header(fields: dict[str, Any]) -> RunHeader:
    values = {key: value for key, value in fields["settings"].items() if key in SPECS}
    if fields.get("own_solver"):
        values["solver"] = saved_solver(values.get("solver"))
    try:
        settings = Settings(**values)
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
        symmetry_name(fields.get("symmetry", "C1")),
        clean_name((fields.get("diagnosis") or {}).get("trust") or "") or None,
        _positive(fields.get("resolution")),
    )


def unpack_result(fields: dict[str, Any], arrays: dict[str, Array]) -> Result:
    header = unpack_header(fields)
    check_shapes({key: array.shape for key, array in arrays.items()}, header.k)
    arrays = _checked(arrays)
    trace = tuple(
        TracePoint(_TRACE_STAGES[int(stage)], int(index), seconds, _optional(mse), cost, _optional(theta))
        for stage, index, seconds, mse, cost, theta in arrays["trace"].tolist()
    )
    if "likelihood" in arrays:
        gains = map(_optional, arrays["likelihood"].tolist())
        trace = tuple(replace(point, likelihood=gain) for point, gain in zip(trace, gains, strict=True))
    iterations = [point.iteration for point in trace]
    _require(iterations[0] >= 0 and iterations == sorted(iterations))
    _require(set(fields["frame_iterations"]) <= set(iterations))
    frames = zip(fields["frame_iterations"], arrays.get("frames", ()), strict=True)
    notes = _sentences(fields["notes"])
    if unknown := [key for key in fields["settings"] if key not in SPECS]:
        names = quoted(", ".join(unknown))
        notes += (f"This run has settings from a newer OrientLab ({names}), so running it again may differ.",)
    classes = tuple(
        _class(fields, arrays, number, each) for number, each in enumerate(fields.get("classes", ()), 1)
    )
    reconstruction = classes[0].reconstruction if classes else _reconstruction(fields, arrays, 1, False)
    groups = tuple(arrays[key] for key in ("truth_group1", "truth_group2") if key in arrays)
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
        symmetry=symmetry_name(fields.get("symmetry", "C1")),
        sorting=_sorting(arrays["sorting"], len(classes)) if "sorting" in arrays else None,
        classes=classes,
        truth_classes=_counted(arrays["truth_classes"], 0, len(groups) or 2)
        if "truth_classes" in arrays
        else None,
        truth_groups=groups,
        sample=_sample(arrays["sample"], header.k) if "sample" in arrays else None,
        steps=_sentences(fields.get("steps", [])),
        created=header.created,
        versions=header.versions,
        flipped=bool(fields.get("flipped")),
        diameter=_positive(fields.get("diameter")),
        mean_image=_mean_image(fields, arrays) if "mean_image" in arrays else None,
        averages=_averages(fields, arrays) if "averages" in arrays else None,
    )


def _mean_image(fields: dict[str, Any], arrays: dict[str, Array]) -> MeanImage:
    width = _positive(fields["mean_image_width"])
    _require(width)
    return MeanImage(arrays["mean_image"], width or 0, bool(fields["mean_image_in_angstrom"]))


def _averages(fields: dict[str, Any], arrays: dict[str, Array]) -> Averages:
    (detail, kept), members = arrays["average_ranks"].T, arrays["average_members"]
    classes = _counted(members[:, 0], 1, len(kept))
    pixel_size = _positive(fields["averages_pixel_size"])
    return Averages(arrays["averages"], detail, kept > 0, classes, members[:, 1], members[:, 2:], pixel_size)


def _positive(value: float | None) -> float | None:
    _require(value is None or value > 0)
    return _optional(value)


def _suffix(number: int) -> str:
    return "" if number == 1 else str(number)


def _reconstruction(
    fields: dict[str, Any], arrays: dict[str, Array], number: int, independent: bool
) -> Reconstruction | None:
    if f"map{_suffix(number)}" not in arrays:
        return None

    def density(key: str) -> DensityMap:
        return DensityMap(
            arrays[key], _optional(fields["voxel_size"]), "half map" if "half" in key else "reconstruction"
        )

    halves = (density("half1"), density("half2")) if number == 1 and "half1" in arrays else None
    fsc = ShellCorrelation(arrays[f"half_fsc{_suffix(number)}"])
    masked = ShellCorrelation(arrays[key]) if (key := f"masked_fsc{number}") in arrays else None
    return Reconstruction(density(f"map{_suffix(number)}"), fsc, halves, independent, masked_fsc=masked)


def _class(fields: dict[str, Any], arrays: dict[str, Array], number: int, saved: dict[str, Any]) -> MapClass:
    _require(number <= MAX_CLASSES)
    own = saved["support"]
    scores = tuple(
        GroupScore(
            symmetry_name(each["name"]), *(float(each[key]) for key in ("self_rotation", "gain", "error"))
        )
        for each in own["groups"]
    )
    names, agreement = (
        (symmetry_name(own["symmetry"]), symmetry_name(own["evident"])),
        _optional(own["agreement"]),
    )
    tied_groups = tuple(map(symmetry_name, own.get("tied_groups") or own.get("rivals", ())))
    grounds = Grounds(
        *names,
        bool(own["contradicted"]),
        scores,
        bool(own["confirmed"]),
        agreement,
        bool(own["blend"]),
        tied_groups,
        _optional(own.get("shared_cycles")) or 0.0,
        bool(own.get("second_molecule")),
        _optional(own.get("unexplained")),
        _optional(own.get("signal")),
    )
    found = _reconstruction(fields, arrays, number, bool(saved["independent"]))
    found = found and replace(found, shared_cycles=grounds.shared_cycles)
    return MapClass(float(saved["share"]), grounds, found, _diagnosis(saved["diagnosis"]))


def _sorting(table: Array, count: int) -> Sorting:
    classes, nearest, probability, fit, halves = table.T
    count = count or MAX_CLASSES
    return Sorting(
        _counted(classes, 0, count), _counted(nearest, 1, count), probability, fit, _counted(halves, 1, 2)
    )


def _sample(rows: Array, count: int) -> Array:
    _require(rows[0] >= 0 and rows[-1] < count and (np.diff(rows) >= 1).all())
    return rows.astype(int)


def _counted(values: Array, least: int, most: int) -> Array:
    _require(np.isin(values, range(least, most + 1)).all())
    return values.astype(int)


def check_shapes(shapes: dict[str, tuple[int, ...]], count: int) -> None:
    """The shapes must agree with each other, with the `count` of images and with the limits."""
    lengths = {"K": count} | ({} if "sample" in shapes else {"shown": count})
    for key, shape in shapes.items():
        for wanted, length in zip(ARRAY_SHAPES[key], shape, strict=True):
            if isinstance(wanted, str):
                _require(_LENGTHS[wanted][0] <= length <= _LENGTHS[wanted][1])
                wanted = lengths.setdefault(wanted, length)
            _require(length == wanted)


def _checked(arrays: dict[str, Array]) -> dict[str, Array]:
    """Native, writable copies of arrays whose values can be drawn."""
    for key, array in arrays.items():
        # A trace has NaN where a point has no MSE, no Θ or no likelihood.
        measured = (
            array[:, [0, 1, 2, 4]]
            if key == "trace"
            else array[~np.isnan(array)]
            if key == "likelihood"
            else array
        )
        _require((np.abs(measured) < np.finfo("f4").max).all())
        if key in ("rotations", "truth", "truth_group1", "truth_group2"):
            _require(np.allclose(array @ array.swapaxes(1, 2), np.eye(3), atol=1e-3))
            _require((np.linalg.det(array.astype(float)) > 0).all())
        if key == "frames":
            _require(np.allclose(np.linalg.norm(array, axis=2), 1, atol=1e-2))
    return {
        key: np.array(
            a,
            "f4" if key == "frames" or ARRAY_SHAPES[key][-1] in ("side", "box", "pixels") else "f8",
            order="C",
        )
        for key, a in arrays.items()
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
        safe = SPECS.keys() - set(PATH_SETTINGS)
        changes = {key: SPECS[key].parse(key, value) for key, value in step.changes.items() if key in safe}
        step = Step(clean_name(step.label), _sentences([step.reason])[0], changes)
    trust_scores = {clean_name(key): _optional(value) for key, value in found.trust_scores.items()}
    return replace(
        found,
        coverage=replace(found.coverage, scores=scores[:4]),
        reason=found.reason[:_MAX_SENTENCE],
        cause_reason=found.cause_reason[:_MAX_SENTENCE],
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
