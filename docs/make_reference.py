"""Write reference.md from the docstrings of the public names: `python -m docs.make_reference`."""

import inspect
import re
from importlib import import_module
from pathlib import Path
from typing import Any

PAGE = Path(__file__).with_name("reference.md")
# Modules without a list here give all of their `__all__`.
MODULES: dict[str, tuple[str, ...]] = {
    "orient_core": (),
    "orient_core.io": (),
    "orient_core.diagnose": (),
    "orient_core.average": (),
    "orient_core.refine": (),
    "orient_core.sweep": (),
    "orient_core.pipeline.outputs": ("write_run",),
    "orient_ui.report": (),
    "orient_core.pipeline.hand": ("flip_run",),
    "orient_core.pipeline.comparing": ("shared_poses",),
    "orient_core.pipeline.saved_run": ("save_run", "load_run", "read_header"),
    "orient_core.pipeline.judging": ("blind_fit",),
    "orient_core.pipeline.inputs": ("load_map",),
    "orient_core.imaging.projection": ("project",),
    "orient_core.lines.detect": ("detect_lines",),
    "orient_core.solvers.eig": ("eigenvector_start",),
    "orient_core.geometry.registration": ("register", "mse"),
}
_OPENING = """# Python reference

This page lists the public functions and classes, each with the first lines of its docstring.
Python's `help()` gives the rest, and [Python examples](api.md) shows them in use.
`python -m docs.make_reference` writes this page.
"""


def page_text() -> str:
    sections = [_OPENING]
    for name, chosen in MODULES.items():
        module = import_module(name)
        members = ((each, getattr(module, each)) for each in chosen or module.__all__)
        rows = [_row(each, member) for each, member in members if callable(member)]
        sections.append("\n".join([f"## `{name}`\n", "| Name | What it is |", "|---|---|", *rows, ""]))
    return "\n".join(sections)


def _row(name: str, member: Any) -> str:
    summary = re.sub(r"\s+", " ", (inspect.getdoc(member) or "").split("\n\n")[0]).replace("|", r"\|")
    if inspect.isclass(member):
        methods = [
            f"`{key}()`" for key, value in vars(member).items() if key[0] != "_" and inspect.isfunction(value)
        ]
        return f"| `{name}` | {summary}{f' Methods: {_listed(methods)}.' * bool(methods)} |"
    return (
        f"| `{name}({_listed([_argument(each) for each in inspect.signature(member).parameters.values()])})` "
        f"| {summary} |"
    )


def _argument(parameter: inspect.Parameter) -> str:
    stars = {"VAR_POSITIONAL": "*", "VAR_KEYWORD": "**"}.get(parameter.kind.name, "")
    if parameter.default is parameter.empty:
        return stars + parameter.name
    is_plain = isinstance(parameter.default, str | int | float | None)
    return f"{parameter.name}={repr(parameter.default) if is_plain else '…'}"


def _listed(words: list[str]) -> str:
    return ", ".join(words)


if __name__ == "__main__":
    PAGE.write_text(page_text(), encoding="utf-8")
