"""Settings as the flags of a command."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any

import typer

from orient_core.settings import DEFAULTS, OWN_SETTINGS, SIMULATION_SETTINGS, SPECS
from orient_core.settings.reproduce import flag_of
from orient_core.settings.specs import (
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
)
from orient_core.solvers.registry import TUNING, declared_parameters
from orient_ui.report.labels import HELP

_PANELS = {
    "Simulation": (*SIMULATION_SETTINGS, "detection_rate", "outliers"),
    "Your own data": OWN_SETTINGS,
    "Refinement": ("refine", "symmetry", "classes", "reference", "diameter", "averages", "keep_averages"),
    "Choices on the result": ("keep_images", "flip_hand", "cut"),
    "Solver": ("start", *TUNING, "max_iterations", "tolerance", "stationarity"),
}


def add_flags(command: Callable[..., None], names: Iterable[str]) -> None:
    """In place of the command's `**given`. Typer reads flags from the signature."""
    # The first call keeps the command's own signature, which a later call starts from again.
    written = vars(command).setdefault("written", inspect.signature(command))
    own = [
        each.replace(kind=each.KEYWORD_ONLY) for each in written.parameters.values() if each.name != "given"
    ]
    parameters = [*map(_option, names), *own]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}


def given_values(given: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that the user gave."""
    values = {name: value for name, value in given.items() if value is not None}
    for name in values.keys() & ("exclude", "keep_averages", "keep_images"):
        values[name] = ",".join(values[name])
    return values


def _option(name: str) -> inspect.Parameter:
    """A setting as a flag. Values stay text, so that `Settings` alone parses and checks them."""
    spec, default = SPECS[name], (declared_parameters() | DEFAULTS)[name]
    flags = ["-k", "--k"] if name == "k" else [flag_of(name)]
    if isinstance(spec, Flag) and (name == "refine" or name not in SPECS):
        flags = [f"{flags[0]}/--no-{flags[0][2:]}"]
    panel = next((title for title, names in _PANELS.items() if name in names), None)
    panel = panel if name in SPECS else "Your own solvers"
    words = [spec.help]
    if name == "refine":
        words.append("Default: on for a table with CTF values, unless a solver is named.")
    if isinstance(spec, Choice):
        words.append(f"One of {', '.join(spec.choices)}.")
    if default not in (None, ()) and not isinstance(spec, Flag):
        words.append(f"Default: {spec.format(default)}.")
    if repeatable := isinstance(spec, Files | Indices):
        words.append("Repeatable.")
    kind = {
        Auto: "auto|N",
        Selection: "LIST",
        Integer: "N",
        Number: "X",
        Choice: "NAME",
        SolverChoice: "NAME",
        PointGroup: "GROUP",
        Flag: None,
    }.get(type(spec), "TEXT")
    option = typer.Option(
        *flags, help=" ".join(words), metavar=kind, rich_help_panel=panel, show_default=False
    )
    value: Any = bool | None if isinstance(spec, Flag) else list[str] | None if repeatable else str | None
    annotation: Any = Annotated[value, option]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _label(name: str) -> Any:
    return typer.Option(metavar="TEXT", help=HELP[name], rich_help_panel="The report")


Title = Annotated[str | None, _label("title")]
Sample = Annotated[str | None, _label("sample")]
Grid = Annotated[str | None, _label("grid")]
GridNames = Annotated[list[str] | None, _label("grid")]
Comment = Annotated[str | None, _label("comment")]
