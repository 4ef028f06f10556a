"""Surfaces, slices and shell correlations."""

from collections.abc import Mapping

import numpy as np

from orient_core.data import Array
from orient_core.geometry.resampling import resize
from orient_core.geometry.symmetry import IDENTITY, Group, symmetry_axes
from orient_core.imaging.fsc import ShellCorrelation
from orient_ui import theme
from orient_ui.figures import Figure, Trace, cube_scene, label, level_line, line, scatter
from orient_ui.figures.images import image_url, picture_grid
from orient_ui.figures.surface import surface_mesh

TRUE_FSC, HALF_FSC = "Against the true map", "Between half sets"
MASKED_FSC = "Masked and corrected"
THRESHOLDS = {TRUE_FSC: 0.5, HALF_FSC: 0.143, MASKED_FSC: 0.143}
DEFAULT_LEVEL = 35
"""Per cent of a map's peak."""

_FSC_COLOURS = {TRUE_FSC: theme.ORANGE, HALF_FSC: theme.BLUE, MASKED_FSC: theme.GREEN}
_SURFACE_COLOURS = (theme.SKY, theme.ORANGE)
_PLANES = ("x–y plane", "x–z plane", "y–z plane")
_MESH_SIZE = 64
# An axis reaches this far, in radii of the surface. Of more axes than this only the highest order is drawn.
_AXIS_LENGTH, _MOST_AXES = 1.15, 13
_LIGHT = {"ambient": 0.4, "diffuse": 0.62, "specular": 0.15, "roughness": 0.6, "fresnel": 0.1}
# Plotly takes small faces for degenerate ones and leaves them unlit.
_LIGHT |= {"facenormalsepsilon": 0.0, "vertexnormalsepsilon": 0.0}


def surfaces_figure(volumes: Mapping[str, Array], level: float, group: Group = IDENTITY) -> Figure:
    """One or two maps on one scale, each drawn at `level` times its peak. The first has the group's axes."""
    meshes = [_mesh(volume, level) for volume in volumes.values()]
    reach = max(float(np.linalg.norm(vertices, axis=1).max(initial=1)) for vertices, _ in meshes)
    reach *= 1.1 * _AXIS_LENGTH if len(group) > 1 else 1
    data: list[Trace] = []
    layout: Figure = {
        "annotations": [],
        "margin": {"l": 0, "r": 0, "t": 24, "b": 0},
        "meta": "linked cameras",
    }
    for index, (title, (vertices, triangles)) in enumerate(zip(volumes, meshes, strict=True)):
        scene, span = f"scene{index + 1 if index else ''}", [index / len(meshes), (index + 1) / len(meshes)]
        trace = {
            "type": "mesh3d",
            "name": title or "surface",
            "scene": scene,
            "color": _SURFACE_COLOURS[index],
            "hoverinfo": "skip",
        }
        trace |= dict(zip("xyz", vertices.T, strict=True)) | dict(zip("ijk", triangles.T, strict=True))
        if len(triangles):
            data.append(trace | {"lighting": _LIGHT, "lightposition": {"x": 2000, "y": 3000, "z": 800}})
        layout[scene] = cube_scene(span, reach, (0.92, 0.92, 0.5), "orbit")
        place = {"xref": "paper", "yref": "paper", "xanchor": "center", "yanchor": "bottom"}
        layout["annotations"].append(label(title, sum(span) / 2, 1, **place))
    if len(group) > 1 and len(meshes[0][0]):
        traces, layout["scene"]["annotations"] = _axes(group, meshes[0][0])
        data += traces
    return {"data": data, "layout": layout | {"showlegend": False}}


def _axes(group: Group, vertices: Array) -> tuple[list[Trace], list[dict[str, object]]]:
    """A trace and a label for each order of axis. The axes meet in the middle of a symmetric surface."""
    axes, centre = symmetry_axes(group), vertices.mean(axis=0)
    length = _AXIS_LENGTH * np.linalg.norm(vertices - centre, axis=1).max()
    orders = sorted({order for order, _ in axes}, reverse=True)[: 1 if len(axes) > _MOST_AXES else None]
    traces, labels = [], []
    for order, colour in zip(orders, (theme.RED, theme.GREEN, theme.PINK), strict=False):
        tips = [length * axis for fold, axis in axes if fold == order]
        path = (np.vstack([(tip, -tip, np.nan * tip) for tip in tips]) + centre).astype(np.float32)
        traces.append(line(path, colour, 5))
        x, y, z = path[0].tolist()
        labels.append(label(f"{order}-fold", x, y, z=z, xanchor="left", font={"color": colour}))
    return traces, labels


def _mesh(volume: Array, level: float) -> tuple[Array, Array]:
    volume = resize(volume, _MESH_SIZE)
    vertices, triangles = surface_mesh(volume, level * float(np.percentile(volume, 99.9)))
    return vertices, triangles.astype(np.uint16 if len(vertices) < 2**16 else np.uint32)


def slices_figure(volumes: Mapping[str, Array], offset: int) -> Figure:
    """A row for each map: its planes `offset` voxels from the centre along z, y and x."""
    rows = {}
    for title, volume in volumes.items():
        index = int(np.clip(len(volume) // 2 + offset, 0, len(volume) - 1))
        # One grey scale for the whole map, or an empty plane would show its noise at full contrast.
        low, high = np.percentile(volume[::2, ::2, ::2], [0.1, 99.95])
        rows[title] = [image_url(volume.take(index, axis), low, high) for axis in range(3)]
    return picture_grid(rows, _PLANES)


def fsc_figure(curves: Mapping[str, ShellCorrelation], width: float | None) -> Figure:
    """Curves named as in `THRESHOLDS`. `width` is that of the box in Å, where known."""
    data, shapes = [], []
    for name, curve in curves.items():
        colour, level = _FSC_COLOURS[name], THRESHOLDS[name]
        trace = scatter("lines", np.arange(1, len(curve.values)) / (width or 1), curve.values[1:], name=name)
        look = {
            "line": {"color": colour, "width": 2.5},
            "hovertemplate": "%{y:.2f} at %{x:.3~g}<extra></extra>",
        }
        data.append(trace | look)
        if name != MASKED_FSC:
            shapes.append(level_line(f"{level:g}", level, colour, "dot"))
    unit = "1/Å" if width else "cycles across the box"
    layout = {
        "xaxis": {"title": {"text": f"Spatial frequency ({unit})"}, "rangemode": "tozero"},
        "yaxis": {"title": {"text": "Fourier shell correlation"}, "range": [-0.15, 1.05]},
        "shapes": shapes,
        "showlegend": True,
        "legend": theme.LEGEND_ABOVE,
        "margin": {"l": 50, "r": 8, "t": 28, "b": 42},
        "uirevision": unit,
    }
    return {"data": data, "layout": layout}
