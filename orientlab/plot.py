"""The app's own plots as Plotly figures. Each can be restyled, shown and saved as any other."""

from typing import Any

import plotly.graph_objects as go

from orient_core.analysis.result import Result
from orient_core.errors import InputError
from orient_core.runtime.arguments import as_instance
from orient_core.settings.specs import Choice, Integer, Number
from orient_ui import theme
from orient_ui.compare.figures import race_figure
from orient_ui.diagnose.file_findings import Findings, Grids
from orient_ui.figures import Figure
from orient_ui.figures.averages import gallery_figure
from orient_ui.figures.images import image_strips
from orient_ui.figures.maps import Molecule, gather_molecule
from orient_ui.figures.molecule import fsc_figure, surfaces_figure
from orient_ui.figures.mollweide import mollweide_figure
from orient_ui.figures.particles import particle_strips
from orient_ui.lab.plots import curve_figure, views_figure
from orientlab._standings import Standings

__all__ = ["averages", "curve", "fsc", "images", "molecule", "views"]

_IMAGES_ACROSS = 6
_AVERAGES_ACROSS = 8
_TILE_PIXELS = 115


def images(result: Result) -> go.Figure:
    """The first few images: clean and noisy if they are simulated, and smoothed if they are your own.

    Raises:
        InputError: The run holds no images, as a saved one does not.
    """
    previews = as_instance(result, "result", Result).previews
    if not previews:
        raise InputError("This run holds no images: a saved run and a run from a lines file have none.")
    if result.settings.images:
        figure = particle_strips(result, _IMAGES_ACROSS, raw=True)
    else:
        figure = image_strips({name: some[:_IMAGES_ACROSS] for name, some in previews.items()})
    return _finished(figure, _TILE_PIXELS * len(figure["data"]))


def averages(result: Result) -> go.Figure:
    """The gallery of 2D classes. Those with a green frame were kept.

    Raises:
        InputError: The run made no 2D classes.
    """
    found = as_instance(result, "result", Result).averages
    if found is None:
        raise InputError("This run has no 2D classes: run it with averages=24, or with another number.")
    across = min(len(found), _AVERAGES_ACROSS)
    rows = -(-len(found) // across)
    return _finished(gallery_figure(found, found.kept, across, "2D classes."), 30 + 90 * rows)


def views(result: Result | Findings | Grids, *, points: bool = True) -> go.Figure:
    """The viewing directions on a Mollweide map, beside the true ones if they are known.

    Args:
        result: A run, or what `diagnose` returns.
        points: Draw a dot for each image.
    """
    if isinstance(result, Grids):
        return _finished(result.beside.figure(), 220 * result.beside.figure_rows)
    if isinstance(result, Findings):
        return _finished(
            mollweide_figure({"Viewing directions": result.subject.counted_views}, points=points), 340
        )
    if not isinstance(result, Result):
        raise InputError(
            f"views takes a run, or what orientlab.diagnose returns; got {type(result).__name__}."
        )
    figure = views_figure(result, points, narrow=False)
    return _finished(figure, 400 if len(result.classes) > 3 else 260)


def curve(result: Result | Standings, *, x: str | None = None) -> go.Figure:
    """The MSE as it fell. Without a truth it shows the lines' cost, or the likelihood of a refined run.

    Args:
        result: A run, or what `race` returns.
        x: `iteration` or `seconds`. By default a run has the first, and a race the second.
    """
    across = Choice("", "", ("iteration", "seconds"), optional=True).parse("x", x)
    if isinstance(result, Standings):
        heat = result.race.plan.heats[0]
        figure = race_figure(result.race, heat, across or "seconds", result.target, log_x=False, titled=False)
    else:
        name = "cost" if as_instance(result, "result", Result).mse is None else "mse"
        figure = curve_figure(result, result, name, across or "iteration", {})
    return _finished(figure, 340)


def molecule(result: Result, *, level: float | None = None, number: int = 1) -> go.Figure:
    """The surface of the map in 3D. A simulated run's is rotated onto the true map, which is beside it.

    Args:
        result: A refined run, or one that still has its images.
        level: The density of the surface as a share of the map's peak. By default it suits the map.
        number: Which class of a mixture to show, counted from 1.

    Raises:
        InputError: The run has neither a map nor images.
    """
    share = Number("", "", 0, 1, above_low=True, optional=True).parse("level", level)
    found = _molecule(result, number)
    volumes, group = found.volumes(aligned=True)
    return _finished(surfaces_figure(volumes, share or found.level, group), 420)


def fsc(result: Result, *, number: int = 1) -> go.Figure:
    """The Fourier shell correlation between the half maps, and with the true map if that is known.

    Args:
        result: A refined run, or one that still has its images.
        number: Which class of a mixture to show, counted from 1.

    Raises:
        InputError: The run has neither a map nor images.
    """
    found = _molecule(result, number)
    return _finished(fsc_figure(found.curves, found.width), 340)


def _molecule(result: Result, number: int) -> Molecule:
    count = max(len(as_instance(result, "result", Result).classes), 1)
    index = Integer("", "", 1, count).parse("number", number) - 1
    if index == 0 and result.rotations is not None and (result.reconstruction or result.stack):
        return gather_molecule(result)
    if index and (other := result.classes[index].reconstruction):
        return Molecule(other, None, {}, result.classes[index].grounds.symmetry)
    raise InputError("This run has no map, and no images to make one from: run it with refine=True.")


def _finished(figure: Figure, height: int) -> go.Figure:
    finished = go.Figure(_on_paper(figure["data"]), _on_paper(figure["layout"]))
    finished.update_layout(template="plotly_white", height=height, font_color=theme.ON_PAPER[theme.TEXT])
    finished.update_xaxes(zeroline=False, exponentformat="power")
    finished.update_yaxes(zeroline=False, exponentformat="power")
    if figure.get("legendInFiles"):
        finished.for_each_trace(lambda trace: trace.update(showlegend=bool(trace.name)))
    return finished


def _on_paper(value: Any, key: str = "") -> Any:
    """With real colours in place of those that the app takes from the viewer's theme."""
    if isinstance(value, dict):
        return {name: _on_paper(each, name) for name, each in value.items()}
    if isinstance(value, list):
        return [_on_paper(each) for each in value]
    return theme.ON_PAPER.get(value, value) if isinstance(value, str) and key.endswith("color") else value
