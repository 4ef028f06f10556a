"""Everything that decides a run, validated in one place.

Widgets, links, flags, presets, sweeps and saved runs all map to `Settings`, and take their labels, help and
ranges from `SPECS`.
"""

import dataclasses
import difflib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Any

from orient_core.errors import InputError
from orient_core.limits import (
    MAX_DEALT_K,
    MAX_K,
    MAX_REFINED_K,
    MIN_K,
    MOST_AVERAGES,
    MOST_TILT_DEG,
    held_count,
)
from orient_core.settings.parameters import Specs, solver_parameters
from orient_core.settings.specs import (
    AUTO,
    Auto,
    Choice,
    Files,
    Flag,
    Indices,
    Integer,
    Number,
    PointGroup,
    Selection,
    SolverChoice,
    Text,
    setting,
)
from orient_core.solvers.registry import SOLVERS, TAKEN_NAMES, AbsentSolver, declared_parameters
from orient_core.terms import JUNK_KINDS, Optics

DEFAULT_K = 500
MAX_STACK_BYTES = 4 * 2**30
FILE_SETTINGS = ("images", "lines", "truth", "onto")
OPTICS_SETTINGS = Optics._fields
OWN_SETTINGS = (*FILE_SETTINGS, "exclude", "contrast", "pixel_size", *OPTICS_SETTINGS)
MAP_SETTINGS = ("map", "mix", "reference")
PATH_SETTINGS = (*MAP_SETTINGS, *FILE_SETTINGS)
SIMULATION_SETTINGS = (
    *("map", "snr", "box", "views", "view_strength", "shift", "ctf"),
    *("junk", "neighbours", "noise", "mix", "mix_share", "junk_kind"),
)
EXPORTED_SETTINGS = ("k", "seed", *SIMULATION_SETTINGS, "stage_tilt")
"""Those that decide the images that `orientlab simulate` writes."""
FOLLOWER_SETTINGS = ("pixel_size", *OPTICS_SETTINGS, "contrast", "symmetry", "diameter", "stage_tilt", "seed")
MAX_CLASSES = 6
PREVIEWS = 8


@dataclass(frozen=True)
class Settings:
    """Everything that decides one run. docs/cli.md lists the fields, and new ones go at the end.

    Values may be given as text, such as `snr="1/32"`. The parameters of your own solver are keywords too.

    Raises:
        InputError: A value is out of range, or two values rule each other out.
    """

    map: str = setting(
        "ribosome",
        Text(
            "Density map", "A built-in map, an MRC, PDB or mmCIF file, or an entry like EMD-1832 or PDB-4OYN."
        ),
    )
    snr: float = setting(
        1 / 16, Number("SNR", "Variance of the clean images over that of the noise.", 1e-6, 1e9)
    )
    k: int | None = setting(
        None,
        Integer(
            "K",
            f"Number of images. Unset: {DEFAULT_K}, or all in a file.",
            MIN_K,
            MAX_REFINED_K,
            f"{MAX_DEALT_K:,}, or to {MAX_REFINED_K:,} with refine",
            optional=True,
        ),
    )
    detection_rate: float | None = setting(
        None,
        Number(
            "Detection rate",
            "Share of correct synthetic lines. Unset: lines are detected in the images.",
            0,
            1,
            above_low=True,
            optional=True,
        ),
    )
    solver: str = setting(
        "resync-bsgd", SolverChoice("Solver", "The method that turns lines into orientations.")
    )
    seed: int = setting(0, Integer("Seed", "The same seed gives the same run.", 0, 2**32 - 1))

    box: int = setting(129, Integer("Box", "Width of a simulated image in pixels.", 16, 512))
    views: str = setting(
        "uniform",
        Choice("Views", "How the true viewing directions spread.", ("uniform", "preferred", "side")),
    )
    view_strength: float = setting(
        0.7, Number("Preference", "How tightly preferred views gather: 0 is even, 1 is one axis.", 0, 1)
    )
    shift: float = setting(0.0, Number("Shift", "Largest simulated offset from the centre in pixels.", 0, 32))
    ctf: bool = setting(False, Flag("CTF", "Give simulated images a contrast transfer function."))

    images: str | tuple[str, ...] | None = setting(
        None,
        Files(
            "Images",
            "A stack (.mrcs, .mrc) or a table of particles (.star, .cs, .csg, .par) to orient, or several.",
            optional=True,
        ),
    )
    lines: str | None = setting(
        None, Text("Lines", "A K×K .npy matrix of ray indices, instead of images.", optional=True)
    )
    truth: str | None = setting(
        None, Text("Truth", "Reference poses for images or lines, used only for scoring.", optional=True)
    )
    exclude: tuple[int, ...] = setting(
        (), Indices("Exclude", "Images to leave out, counted from 0, like 2,5-7.")
    )
    contrast: str = setting(
        "auto", Choice("Contrast", "Whether your particles are bright or dark.", ("auto", "bright", "dark"))
    )

    denoise: str = setting(
        "none", Choice("Denoise", "vdm averages each image with its nearest views.", ("none", "vdm"))
    )
    detector: str = setting(
        "pca",
        Choice("Detector", "pca is faster and more often right; paper is the paper's.", ("pca", "paper")),
    )
    n_theta: int = setting(360, Integer("Rays", "Rays in each image's polar transform; even.", 8, 1440))

    rho: float = setting(
        0.1, Number("Filter ratio ρ", "Share of the images in a stochastic block.", 0, 1, above_low=True)
    )
    alpha: float = setting(
        2 / 3, Number("Norm bound α", "2/3 forces even views; 1 lifts the bound.", 2 / 3, 1, slack=1e-3)
    )
    schedule: str = setting(
        "geometric",
        Choice(
            "Step schedule",
            "How ReSync's step shrinks: adaptive waits until the cost stops falling.",
            ("geometric", "sqrt", "constant", "adaptive"),
        ),
    )
    step: float = setting(0.3, Number("First step", "ReSync's first step in radians.", 0, 3, above_low=True))
    decay: float = setting(
        0.935, Number("Decay", "The geometric step's factor per pass.", 0, 1, above_low=True)
    )
    max_iterations: int = setting(500, Integer("Most passes", "The solver stops here at last.", 1, 100_000))
    tolerance: float = setting(
        2e-5, Number("Tolerance", "Stop once a pass rotates the images by less, in radians.", 0, 1)
    )
    stationarity: bool = setting(False, Flag("Stationarity Θ", "Also trace the theorem's measure; slower."))
    refine: bool = setting(False, Flag("Refine", "Refine the poses against a map made from the images."))
    symmetry: str = setting(
        "auto", PointGroup("Symmetry", "The point group that refinement imposes; auto finds it.")
    )
    classes: int = setting(
        1, Integer("Classes", "The number of maps that refinement sorts the images into.", 1, MAX_CLASSES)
    )
    reference: str | None = setting(
        None, Text("Reference", "A map whose outline refinement starts from.", optional=True)
    )
    pixel_size: float | None = setting(
        None,
        Number(
            "Pixel size", "Å, for your images if they state none, or a wrong one.", 0.01, 1000, optional=True
        ),
    )
    junk: float = setting(0.0, Number("Junk", "Share of simulated images that show no particle.", 0, 1))
    neighbours: int = setting(
        0, Integer("Neighbours", "Other particles at the edge of each simulated image.", 0, 6)
    )
    noise: str = setting(
        "white",
        Choice("Noise", "Coloured noise is stronger at low frequencies, like ice.", ("white", "coloured")),
    )
    mix: str | None = setting(
        None, Text("Second map", "Another molecule to mix into the simulated images.", optional=True)
    )
    mix_share: float = setting(
        0.5, Number("Its share", "Share of the particles that show the second map.", 0, 1)
    )
    diameter: float | str = setting(
        AUTO,
        Auto(
            "Diameter",
            "The particle's longest axis in Å, or in pixels if their size is unknown; auto measures it.",
            Number("", "", 0, 100_000, above_low=True),
        ),
    )
    averages: int | str = setting(
        AUTO,
        Auto(
            "2D classes",
            "The number of 2D class averages to make before refinement; 0 for none.",
            Integer("", "", 0, MOST_AVERAGES),
        ),
    )
    keep_averages: tuple[int, ...] | str = setting(
        AUTO,
        Selection(
            "Keep 2D classes", "Use only the images of these 2D classes, counted from 1, like 1,3,5-7."
        ),
    )
    junk_kind: str = setting(
        "plain",
        Choice(
            "Kind of junk",
            "plain is ice, blobs and edges; broken is half a particle; off-centre is a pick beside one.",
            tuple(JUNK_KINDS),
        ),
    )
    voltage: float | None = setting(
        None,
        Number(
            "Voltage in kV", "The microscope's voltage in kV, if the table lacks it.", 10, 3000, optional=True
        ),
    )
    cs: float | None = setting(
        None,
        Number("Cs in mm", "The spherical aberration in mm, if the table lacks it.", 0, 100, optional=True),
    )
    amplitude_contrast: float | None = setting(
        None,
        Number("Amplitude contrast", "A share such as 0.07, if the table lacks it.", 0, 1, optional=True),
    )
    onto: str | None = setting(
        None,
        Text(
            "Saved run",
            "A refined run (.olrun) on whose map the images are placed, without a search.",
            optional=True,
        ),
    )
    keep_images: tuple[int, ...] = setting(
        (), Indices("Keep images", "Use only these images, counted from 0, like 0-99,250. Unset: all.")
    )
    flip_hand: bool = setting(
        False, Flag("Flip hand", "Mirror the maps at the end, and the poses with them.")
    )
    cut: int | None = setting(
        None,
        Integer(
            "Images to keep",
            "Select this many of the images that fit best. Unset: those that refinement kept.",
            0,
            MAX_REFINED_K,
            optional=True,
        ),
    )
    stage_tilt: float | None = setting(
        None,
        Number(
            "Stage tilt",
            "Degrees. It tilts the stage for simulated images, and says at which tilt your own were taken.",
            0,
            MOST_TILT_DEG,
            optional=True,
        ),
    )
    start: str = setting(
        "eig",
        Choice("Start", "The solver starts from the eigenvectors, or from random poses.", ("eig", "random")),
    )
    outliers: str = setting(
        "uniform",
        Choice(
            "Wrong lines",
            "Wrong synthetic lines are uniform, or consistent with a second set of poses, which is harder.",
            ("uniform", "consistent"),
        ),
    )
    parameters: tuple[tuple[str, Any], ...] = dataclasses.field(default=(), kw_only=True)
    """Those of a user's solver, all with their values. Each is an attribute too."""

    def __post_init__(self) -> None:
        for name, spec in SPECS.items():
            object.__setattr__(self, name, spec.parse(name, getattr(self, name)))
        own = solver_parameters(self.solver, dict(self.parameters))
        vars(self).update(own, parameters=tuple(own.items()))
        if self.onto:
            object.__setattr__(self, "refine", True)
        for broken, message in self._rules():
            if broken:
                raise InputError(message)

    def __repr__(self) -> str:
        return f"Settings({', '.join(f'{name}={value!r}' for name, value in self.changed().items())})"

    def _rules(self) -> list[tuple[object, str]]:
        """Each rule that spans several settings: whether it is broken, and what to say."""
        own_data = self.images or self.lines
        refusal = too_many(self.line_count, self.solver, self.denoise)
        stack_bytes = 4 * self.line_count * self.box**2
        return [
            (
                self.n_theta % 2,
                f"n_theta must be even, so that each ray has an opposite; got {self.n_theta}.",
            ),
            (
                self.count > MAX_DEALT_K and not self.refine,
                f"k must be at most {MAX_DEALT_K:,} for common lines alone; got {self.count:,}. Lower it, "
                f"or switch on refine, which takes up to {MAX_REFINED_K:,} images.",
            ),
            (self.onto and not self.images, "onto places new particles on a saved run: give images with it."),
            (self.images and self.lines, "Give images or lines, not both."),
            (
                own_data and self.detection_rate is not None,
                "detection_rate makes synthetic lines: leave it out when you give images or lines.",
            ),
            (self.truth and not own_data, "truth scores your own data: give images or lines with it."),
            (
                self.exclude and not own_data,
                "exclude picks from your own data: give images or lines with it.",
            ),
            (
                not self.has_images and self.denoise != "none",
                "denoise works on images before detection: leave it out with given or synthetic lines.",
            ),
            (
                self.cut is not None and not self.refine,
                "cut ranks the images by their fit: switch on refine too.",
            ),
            (self.classes > 1 and not self.refine, "classes are found by refinement: switch on refine too."),
            (
                self.reference and not self.refine,
                "A reference is where refinement starts: switch on refine too.",
            ),
            (
                self.reference and self.classes > 1,
                "A reference starts one map: leave it out, or set classes to 1.",
            ),
            (
                self.averages == 0 and self.keep_averages != AUTO,
                "keep_averages chooses among 2D classes, and averages 0 makes none: leave one of them out.",
            ),
            (
                self.makes_averages and not (self.has_images or self.refine),
                "2D classes are made of images: leave them out with given or synthetic lines.",
            ),
            (self.lines and self.refine, "refine needs images, and a lines file has none: leave it out."),
            (
                not own_data and self.shift > self.box / 4,
                f"shift must be at most a quarter of the box, {self.box / 4:g} pixels; got {self.shift:g}.",
            ),
            (
                not own_data and (self.has_images or self.refine) and stack_bytes > MAX_STACK_BYTES,
                f"{self.count:,} images in a box of {self.box} need {stack_bytes / 2**30:.1f} GiB, over the "
                f"limit of {MAX_STACK_BYTES // 2**30} GiB: lower K or the box.",
            ),
            (self.k and refusal, refusal),
        ]

    @property
    def count(self) -> int:
        """The number of images to simulate."""
        return self.k or DEFAULT_K

    @property
    def line_count(self) -> int:
        """How many of them have lines: a large refined run takes its lines from a sample."""
        return held_count(self.count, self.refine)

    @property
    def preview_count(self) -> int:
        """The number of images to show."""
        return min(self.count, PREVIEWS)

    def paths(self, name: str) -> tuple[str, ...]:
        """All that a setting of `PATH_SETTINGS` names."""
        value = getattr(self, name)
        return value if isinstance(value, tuple) else (value,) if value else ()

    @property
    def data_files(self) -> tuple[str, ...]:
        """The user's images or lines."""
        return self.paths("images") or self.paths("lines")

    @property
    def data_name(self) -> str:
        """Their file names, or the name of the simulated map."""
        return file_names(self.data_files or self.map)

    @property
    def is_simulated(self) -> bool:
        return not (self.images or self.lines)

    @property
    def has_images(self) -> bool:
        """Whether the lines are detected in images, rather than given or synthetic."""
        return self.lines is None and self.detection_rate is None

    @property
    def starts_at_random(self) -> bool:
        """`eig` is its start, so that one must be the eigenvectors."""
        return self.start == "random" and not SOLVERS[self.solver].direct

    @property
    def searched(self) -> "Settings":
        """Without the hand and the cut, which can be changed after the run."""
        return self.replace(flip_hand=False, cut=None) if self.flip_hand or self.cut is not None else self

    @property
    def optics(self) -> Optics:
        return Optics(self.voltage, self.cs, self.amplitude_contrast)

    @property
    def makes_averages(self) -> bool:
        """Whether the run has a stage of 2D classification. With `auto`, that may still make no classes."""
        return bool(self.refine or self.keep_averages != AUTO if self.averages == AUTO else self.averages)

    @classmethod
    def from_mapping(cls, values: Mapping[str, Any]) -> "Settings":
        """Settings from a link, a table or flags. Keys may have hyphens; an unknown one is named."""
        return cls(**values)

    def replace(self, **changes: Any) -> "Settings":
        """Another solver starts from the defaults of its own parameters."""
        values = {name: getattr(self, name) for name in SPECS}
        if changes.get("solver", self.solver) == self.solver:
            values |= solver_parameters(self.solver, dict(self.parameters))
        return self.from_mapping(values | changes)

    def to_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in SPECS} | dict(self.parameters)

    def to_text(self) -> dict[str, str]:
        """Every setting as text that `from_mapping` reads back exactly."""
        return {name: SPECS[name].format(value) for name, value in self.to_dict().items()}

    def idle_notes(self) -> tuple[str, ...]:
        """Sentences on the settings that were changed, but that a run like this never reads."""
        if self.onto:
            unread = [
                name
                for name in self.changed()
                if name
                not in (*OWN_SETTINGS, "k", "seed", "refine", "keep_images", "flip_hand", "cut", "stage_tilt")
            ]
            return tuple(f"{name} did nothing: the saved run decides it." for name in unread)
        idle: tuple[str, ...] = ("contrast", "pixel_size", *OPTICS_SETTINGS) if not self.images else ()
        idle += () if self.is_simulated else SIMULATION_SETTINGS
        data = (
            "simulated images"
            if self.is_simulated
            else "your own images"
            if self.images
            else "your own lines"
        )
        notes = [
            f"{name} did nothing: it has no effect on {data}." for name in self.changed() if name in idle
        ]
        if self.symmetry not in ("auto", "C1") and not self.refine:
            notes.append(f"{self.symmetry} was not imposed: only refinement uses symmetry.")
        if self.diameter != AUTO and not (self.refine or self.makes_averages):
            notes.append("diameter did nothing: only 2D classes and refinement use it.")
        if self.start == "random" and not self.starts_at_random:
            notes.append(f"start did nothing: {SOLVERS[self.solver].label} needs none.")
        if self.outliers != "uniform" and self.detection_rate is None:
            notes.append("outliers did nothing: only synthetic lines have them.")
        return tuple(notes)

    def changed(self) -> dict[str, Any]:
        """The settings that differ from their defaults."""
        defaults = DEFAULTS | dict(SOLVERS[self.solver].parameters)
        return {name: value for name, value in self.to_dict().items() if value != defaults.get(name)}


def too_many(count: int, solver: str, denoise: str) -> str:
    """Why so many images cannot have lines; empty if they can."""
    own = SOLVERS[solver]
    if count > own.max_k:
        return f"{own.label} takes at most {own.max_k:,} images, not {count:,}: lower K or change solver."
    if count > MAX_K and denoise != "none":
        return f"denoise compares all pairs, of at most {MAX_K:,} images, not {count:,}: lower K."
    return ""


def _taking_parameters(init: Callable[..., None]) -> Callable[..., None]:
    """A dataclass takes no keywords but its fields, so the others are gathered into `parameters`."""

    @wraps(init)
    def gathered(self: Settings, *values: Any, parameters: Any = (), **named: Any) -> None:
        is_absent = isinstance(named.get("solver"), AbsentSolver)
        known = {key if key in SPECS or is_absent else setting_name(key): each for key, each in named.items()}
        own = {name: known.pop(name) for name in list(known) if name not in SPECS}
        init(self, *values, parameters=tuple((dict(parameters) | own).items()), **known)

    return gathered


Settings.__init__ = _taking_parameters(Settings.__init__)  # type: ignore[method-assign]

_FIELDS = [field for field in dataclasses.fields(Settings) if field.metadata]
SPECS = Specs({field.name: field.metadata["spec"] for field in _FIELDS})
DEFAULTS: dict[str, Any] = {field.name: field.default for field in _FIELDS}
TAKEN_NAMES.update(dir(Settings))

_FIRST_SETTINGS = tuple(SPECS)[: tuple(SPECS).index("refine") + 1]


def identifying(values: Mapping[str, Any]) -> dict[str, Any]:
    """The values that the keys of saved work are made from.

    A setting newer than format 1 counts only once it is changed, so that adding one leaves all keys alone.
    """
    return {
        name: value
        for name, value in values.items()
        if name in _FIRST_SETTINGS or value != DEFAULTS.get(name)
    }


def file_names(paths: str | tuple[str, ...]) -> str:
    """A setting's files without their folders."""
    return " + ".join(Path(path).name for path in ([paths] if isinstance(paths, str) else paths))


def setting_name(key: str) -> str:
    """The setting, or the parameter of a solver, that a flag-like key means."""
    name = key.strip().lower().replace("-", "_")
    if name in SPECS or name in declared_parameters():
        return name
    close = difflib.get_close_matches(name, [*SPECS, *declared_parameters()], n=1)
    hint = f"did you mean {close[0]}?" if close else f"the settings are {', '.join(SPECS)}."
    raise InputError(f"Unknown setting {key[:40]!r}: {hint}")
