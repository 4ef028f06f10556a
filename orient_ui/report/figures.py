"""Plots of what the views do to the map, why they lie as they do, and what would help."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy.ndimage import gaussian_filter, zoom

from orient_core.data import Array, Volume
from orient_core.diagnose.check import Check
from orient_core.diagnose.comparison import Comparison
from orient_core.diagnose.directional import Directional
from orient_core.diagnose.fourier_sampling import HARMLESS_SCF, TILTS_DEG, Sampling
from orient_core.diagnose.smear import smear
from orient_core.geometry.sphere import between_axes, mollweide, mollweide_grid, to_angles
from orient_core.geometry.symmetry import Group
from orient_core.imaging.fsc import HALF_MAP_LEVEL
from orient_ui import theme
from orient_ui.figures import Figure, Trace, label
from orient_ui.figures.images import image_strips, image_url, picture_grid
from orient_ui.figures.mollweide import mollweide_figure
from orient_ui.figures.views import Views
from orient_ui.report.subject import Subject

_MARGIN = {"l": 50, "r": 8, "t": 28, "b": 42}
_CONES_DRAWN = 40


def _field(title: str, function: Callable[[Array], Array], bar: str, scale: Mapping[str, object]) -> Figure:
    """A Mollweide map of any function of the direction."""
    figure, (x, y, values) = mollweide_figure({title: np.eye(3)}, points=False), mollweide_grid(function)
    figure["data"][0] |= {"x0": x[0], "y0": y[0], "z": values}
    axis = figure["layout"]["coloraxis"]
    axis["colorbar"]["title"]["text"] = bar
    axis |= scale
    return figure


def sampling_figure(sampling: Sampling) -> Figure:
    return _field("Fourier space: dark is a gap", sampling.at, "data ÷ even", {"cmax": 2})


def smear_figure(volume: Volume, sampling: Sampling) -> Figure:
    """The molecule along z, y and x, and the three planes through a point, beside those of even views."""
    rows = {}
    for name, (molecule, point) in {
        "These views": smear(volume, sampling),
        "Even views": smear(volume),
    }.items():
        size = len(point)
        middle = slice(size // 2 - size // 8, size // 2 + size // 8 + 1)
        groups = (
            [molecule.max(axis) for axis in range(3)],
            [point.take(size // 2, axis)[middle, middle] for axis in range(3)],
        )
        rows[name] = [
            zoom(image, 2 * size / len(image)) / (np.max(group) or 1) for group in groups for image in group
        ]
    figure = image_strips(rows)
    names = [f"{what}, {plane}" for what in ("Molecule", "Point") for plane in ("x–y", "x–z", "y–z")]
    figure["layout"]["annotations"] += [
        label(name, place, 0.5, yanchor="bottom") for place, name in enumerate(names)
    ]
    figure["layout"]["margin"] |= {"t": 22}
    return figure


def resolution_figure(found: Directional) -> Figure:
    width = found.width_angstrom
    cycles = found.cycles.clip(*found.span)
    values = width / cycles if width else cycles
    low, high = 0.9 * values.min(), 1.1 * values.max()
    scale = {"cmin": low, "cmax": high, "reversescale": bool(width)}
    title, unit = "Resolution by direction: dark is worse", "Å" if width else "cycles"
    return _field(title, lambda points: between_axes(found.axes, values, points), unit, scale)


def cones_figure(found: Directional) -> Figure:
    x = np.arange(found.curves.shape[1]) / (found.width_angstrom or 1)
    worst, best = found.extremes

    def line(y: Array, name: str, colour: str, width: float = 2.5) -> Trace:
        style = {"line": {"color": colour, "width": width}, "showlegend": bool(name), "hoverinfo": "x+y"}
        return {"type": "scatter", "mode": "lines", "name": name, "x": x[1:], "y": y[1 : len(x)]} | style

    data = [line(curve, "", theme.GRID, 1) for curve in found.curves[:: len(found.curves) // _CONES_DRAWN]]
    data += [
        line(found.curves[best], "Best", theme.GREEN),
        line(found.overall.values, "All", theme.BLUE),
    ]
    data.append(line(found.curves[worst], "Worst direction", theme.RED))
    unit = "1/Å" if found.width_angstrom else "cycles across the box"
    axes: dict[str, object] = {"xaxis": {"title": {"text": f"Spatial frequency ({unit})"}}}
    axes["yaxis"] = {"title": {"text": "FSC in a cone"}, "range": [-0.2, 1.05]}
    return {
        "data": data,
        "layout": axes
        | {"shapes": [_level(HALF_MAP_LEVEL)], "legend": theme.LEGEND_ABOVE, "margin": _MARGIN},
    }


def tilt_figure(sampling: Sampling, tilt: int, added: float | None) -> Figure:
    cases = {"New images alone": (None, theme.BLUE), "Added to those at hand": (added or 1, theme.ORANGE)}
    data: list[Trace] = [
        {"type": "scatter", "mode": "lines+markers", "name": name, "x": TILTS_DEG, "line": {"color": colour}}
        | {"y": [sampling.scf_star(each, share) for each in TILTS_DEG], "hovertemplate": "%{y:.2f} at %{x}°"}
        for name, (share, colour) in cases.items()
    ]
    chosen = {
        "type": "line",
        "x0": tilt,
        "x1": tilt,
        "yref": "paper",
        "y0": 0,
        "y1": 1,
        "line": {"color": theme.MUTED, "width": 1},
    }
    layout = {
        "xaxis": {"title": {"text": "Angle of the stage"}, "ticksuffix": "°"},
        "yaxis": {"title": {"text": "SCF*"}, "range": [0, 1.05]},
        "shapes": [_level(HARMLESS_SCF), chosen],
        # In the margin, as the curves may lie anywhere about this level.
        "annotations": [
            label(
                "usual<br>limit",
                1,
                HARMLESS_SCF,
                xref="paper",
                xanchor="left",
                font={"color": theme.MUTED},
            )
        ],
    }
    return {"data": data, "layout": layout | {"legend": theme.LEGEND_ABOVE, "margin": _MARGIN | {"r": 60}}}


def tilted_figure(sampling: Sampling, tilt: int, added: float | None) -> Figure:
    return mollweide_figure(
        {f"Views to expect at {tilt}°": sampling.tilted_views(tilt, added)}, points=False, smoothing_deg=8
    )


def ice_figure(subject: Subject) -> Figure:
    """The views of images that were taken at a tilt, beside those that a level stage would give."""
    panels = {
        "As the images were taken": subject.counted_views,
        "As the particles lie in the ice": subject.ice_views,
    }
    return mollweide_figure(panels, points=False)


def check_figure(check: Check, directions: Array, group: Group) -> Figure:
    """Where the confirmed and the doubtful images lie. `directions` are those of the whole file."""
    kinds = {
        "Confirmed": ~(check.junk | check.misassigned),
        "Misassigned": check.misassigned,
        "Junk": check.junk,
    }
    panels = {
        f"{name}: {some.mean():.0%}": Views(directions, check.rows[some], group)
        for name, some in kinds.items()
    }
    return mollweide_figure(panels, waiting="none")


def numbered_figure(subject: Subject) -> Figure:
    """The views, with each clump's number at its middle."""
    figure = mollweide_figure({"Viewing directions": subject.counted_views}, points=False)
    style = {"font": {"color": "#000000"}, "bgcolor": "rgba(255,255,255,0.85)", "borderpad": 2}
    for number, clump in enumerate(subject.clumps, 1):
        places = zip(*mollweide(*to_angles(subject.clump_ends(clump))), strict=True)
        figure["layout"]["annotations"] += [label(f"<b>{number}</b>", x, y, **style) for x, y in places]
    return figure


def clumps_figure(subject: Subject) -> Figure | None:
    """For each clump: its mean image, the map's projection and the face that it looks at."""
    solid = subject.solid
    if solid is None:
        return None
    means = [subject.cluster_means(each.rows, each.pose) for each in subject.clumps]
    rows: dict[str, list[str]] = {}
    if any(pair is not None for pair in means):
        pairs = [np.zeros((2, 2, 2)) if pair is None else _smoothed(pair) for pair in means]
        for place, name in enumerate(("Mean image", "Projection")):
            rows[name] = [image_url(pair[place], *np.percentile(pair, [0.2, 99.9])) for pair in pairs]
    rows["Face"] = [solid.url(each.pose.T) for each in subject.clumps]
    headings = [
        f"<b>{number}: {each.share:.0%}</b><br>even: {each.even_share:.0%}"
        for number, each in enumerate(subject.clumps, 1)
    ]
    if len(headings) >= len(rows):
        return picture_grid(rows, headings)
    # A few clumps get larger pictures in a row each.
    names = [heading.replace("<br>", ", ") for heading in headings]
    return picture_grid(dict(zip(names, zip(*rows.values(), strict=True), strict=True)), list(rows))


def _smoothed(pair: Array) -> Array:
    return gaussian_filter(pair, (0, *[pair.shape[-1] / 100] * 2))


def moves_figure(comparison: Comparison, group: Group) -> Figure:
    moved = np.flatnonzero(comparison.moved)
    ends = {"Those that moved came from": comparison.before, "and went to": comparison.after}
    return mollweide_figure(
        {name: Views(views, moved, group) for name, views in ends.items()}, waiting="none"
    )


def _level(height: float) -> dict[str, object]:
    line = {"color": theme.MUTED, "width": 1, "dash": "dot"}
    return {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": height, "y1": height, "line": line}
