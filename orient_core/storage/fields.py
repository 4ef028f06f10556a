"""`run.json` of a saved run. A value of the wrong type or range raises one of Python's own errors."""

import math
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Annotated, Any

import msgspec
import numpy as np

from orient_core.diagnose import Diagnosis
from orient_core.diagnose.advice import Step
from orient_core.diagnose.coverage import Score
from orient_core.errors import InputError
from orient_core.limits import MAX_REFINED_K, MIN_K
from orient_core.refine.outcome import Grounds
from orient_core.settings import MAX_CLASSES, PATH_SETTINGS, SPECS, Settings
from orient_core.solvers.driver import StopReason
from orient_core.solvers.registry import is_parameter_name, saved_solver
from orient_core.terms import symmetry_name

FORMAT = "orientlab-run"
FORMAT_VERSION = 3
MAX_NAME = 80
_MAX_SENTENCE = 1000

Positive = Annotated[float, msgspec.Meta(gt=0)]
Pixels = Annotated[int, msgspec.Meta(ge=1, le=100_000)]
Sentences = Annotated[tuple[str, ...], msgspec.Meta(max_length=500)]


class SavedClass(msgspec.Struct):
    share: float
    support: Grounds
    independent: bool
    diagnosis: dict[str, Any] | None
    diameter: Annotated[float, msgspec.Meta(ge=0)] = 0.0


class SavedPreparation(msgspec.Struct):
    pixel_size: Positive | None
    zoom: Positive
    width: Pixels
    has_ctf: bool
    level: Positive | None
    inverted: bool


class SavedMatcher(msgspec.Struct):
    size: Annotated[int, msgspec.Meta(ge=8, le=64)]
    window: Annotated[int, msgspec.Meta(ge=8, le=4096)]
    unit: Positive
    shift_spread: Positive


class SavedImages(msgspec.Struct):
    """`images.json`: what the rows of `particles.star` cannot say about their images."""

    files: list[tuple[str, Annotated[int, msgspec.Meta(ge=0, le=2**40)], str]]
    """The name, rows and fingerprint of each file of the data set."""
    stacks: dict[str, tuple[str, str]] = {}
    """The full path and the fingerprint of each stack, by the name that the rows use."""
    pixel_size: Positive | None = None
    box: Pixels | None = None
    bare_stack: bool = False


class Fields(msgspec.Struct, kw_only=True):
    """Those with a default are missing from the files of some releases."""

    format: str = FORMAT
    format_version: int = FORMAT_VERSION
    name: str
    created: Annotated[datetime, msgspec.Meta(tz=True)]
    versions: dict[str, str]
    arrays: list[str]
    files: dict[str, str] | None = None
    settings: dict[str, Any]
    own_solver: bool = False
    parameters: dict[str, bool | int | float | str] = {}
    """Those that a user's solver declared."""
    k: Annotated[int, msgspec.Meta(ge=MIN_K, le=MAX_REFINED_K)]
    mse: float | None
    detection_rate: float | None
    bound: float | None
    stop_reason: StopReason
    seconds: dict[str, float | None]
    notes: Sentences
    frame_iterations: list[int]
    voxel_size: Positive | None
    diagnosis: dict[str, Any] | None
    classes: Annotated[list[SavedClass], msgspec.Meta(max_length=MAX_CLASSES)] = []
    symmetry: str = "C1"
    steps: Sentences = ()
    flipped: bool = False
    resolution: Positive | None = None
    diameter: Positive | None = None
    averages_pixel_size: Positive | None = None
    preparation: SavedPreparation | None = None
    matcher: SavedMatcher | None = None
    mean_image_width: Positive | None = None
    mean_image_in_angstrom: bool | None = None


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

    @classmethod
    def of(cls, fields: Fields) -> "RunHeader":
        values = {key: value for key, value in fields.settings.items() if key in SPECS}
        # Earlier releases had the hand as no setting.
        values["flip_hand"] = fields.flipped
        if fields.own_solver:
            own = {key: each for key, each in fields.parameters.items() if is_parameter_name(key)}
            values |= own
            values["solver"] = saved_solver(values.get("solver"), own)
        try:
            settings = Settings(**values)
        except InputError as error:
            raise InputError(f"The saved run needs a newer OrientLab, or is damaged: {error}") from None
        return cls(
            clean_name(fields.name),
            fields.created.astimezone(UTC),
            {clean_name(key): clean_name(value) for key, value in fields.versions.items()},
            settings,
            fields.k,
            fields.mse,
            fields.stop_reason,
            symmetry_name(fields.symmetry),
            clean_name((fields.diagnosis or {}).get("trust") or "") or None,
            fields.resolution,
        )


def clean_name(name: str) -> str:
    """One short line of printable text."""
    return " ".join("".join(c if c.isprintable() else " " for c in name[: 10 * MAX_NAME]).split())[:MAX_NAME]


def clean_sentences(texts: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(text[:_MAX_SENTENCE].encode(errors="replace").decode() for text in texts)


def checked_grounds(grounds: Grounds) -> Grounds:
    for name in (
        grounds.symmetry,
        grounds.evident,
        *grounds.tied_groups,
        *(each.name for each in grounds.groups),
    ):
        require(symmetry_name(name) == name)
    return grounds


def checked_diagnosis(summary: dict[str, Any]) -> Diagnosis:
    found = Diagnosis.from_summary(summary)
    scores = msgspec.convert([vars(score) for score in found.coverage.scores[:4]], tuple[Score, ...])
    require(len(found.coverage.moments) == 3)
    require([score.name for score in scores] == ["moments", "pattern", "scf", "unsampled"])
    step = found.next_step
    if step is not None:
        # A file's advice may not point a later run at other files.
        safe = SPECS.keys() - set(PATH_SETTINGS)
        changes = {key: SPECS[key].parse(key, value) for key, value in step.changes.items() if key in safe}
        step = Step(clean_name(step.label), clean_sentences((step.reason,))[0], changes)
    trust_scores = msgspec.convert(found.trust_scores, dict[str, float | None])
    return replace(
        found,
        coverage=replace(found.coverage, scores=scores),
        reason=found.reason[:_MAX_SENTENCE],
        cause_reason=found.cause_reason[:_MAX_SENTENCE],
        trust_scores={clean_name(key): value for key, value in trust_scores.items() if value is not None},
        warnings=clean_sentences(msgspec.convert(found.warnings, Sentences)),
        next_step=step,
    )


def plain(value: Any) -> Any:
    """As strict JSON can hold it, which has neither NumPy's types nor NaN."""
    if isinstance(value, msgspec.Struct):
        return plain(msgspec.to_builtins(value, enc_hook=np.generic.item))
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def require(condition: object) -> None:
    if not condition:
        raise ValueError
