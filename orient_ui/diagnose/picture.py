"""The Mollweide plot as a PNG or SVG file, for the command line, which has no browser to draw with."""

import base64
import io
from html import escape

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from plotly.colors import hex_to_rgb, sequential

from orient_core.data import Array
from orient_core.geometry.sphere import HALF_HEIGHT, HALF_WIDTH, mollweide, mollweide_density

_WIDTH, _HEIGHT = 1040, 560
_MAP = (60, 60, 920, 490)
_BAR = (950, 100, 968, 450)
_FONT_SIZE = 15
_SHARPNESS = 2
"""PNG pixels to a unit of the drawing."""


def draw_picture(directions: Array, title: str, kind: str, smoothing_deg: float | None = None) -> bytes:
    """The density of (K, 3) viewing directions. `kind` is `png` or `svg`."""
    values = np.nan_to_num(mollweide_density(directions, smoothing_deg, width=240).values)[::-1]
    top = max(2.0, float(f"{values.max():.2g}"))
    rasters = [(_ellipse(values / top), _MAP), (_coloured(np.linspace(1, 0, 256)[:, None]), _BAR)]
    lines = [_place(rot, np.linspace(0, 180, 91)) for rot in range(-120, 180, 60)]
    lines += [_place(np.array([-180, 180]), tilt) for tilt in range(30, 180, 30)]
    texts: Texts = [(_WIDTH / 2, 28, title), (_BAR[0] + 9, _BAR[1] - 22, "density / even")]
    texts += [
        (_BAR[2] + 26, _BAR[3] - share * (_BAR[3] - _BAR[1]), f"{share * top:g}") for share in (0, 0.5, 1)
    ]
    tilts = np.arange(30, 180, 30)
    texts += [(x - 28, y, f"{tilt}°") for (x, y), tilt in zip(_place(-180, tilts), tilts, strict=True)]
    axes = "Equal-area view: rot runs from -180° to 180° across, in steps of 60°; tilt runs down"
    texts.append(((_MAP[0] + _MAP[2]) / 2, _HEIGHT - 36, axes))
    return (_svg if kind == "svg" else _png)(rasters, lines, texts)


Rasters = list[tuple[Image.Image, tuple[int, int, int, int]]]
Texts = list[tuple[float, float, str]]


def _place(rot: Array | float, tilt: Array | float) -> Array:
    """(m, 2) drawing coordinates of angles in degrees."""
    x, y = mollweide(*np.broadcast_arrays(np.radians(rot), np.radians(90 - np.atleast_1d(tilt))))
    unit = np.column_stack([1 + x / HALF_WIDTH, 1 - y / HALF_HEIGHT]) / 2
    return _MAP[:2] + unit * np.subtract(_MAP[2:], _MAP[:2])


def _coloured(levels: Array) -> Image.Image:
    stops = np.array([hex_to_rgb(colour) for colour in sequential.Viridis])
    channels = [np.interp(levels, np.linspace(0, 1, len(stops)), channel) for channel in stops.T]
    return Image.fromarray(np.stack(channels, axis=-1).round().astype(np.uint8)).convert("RGBA")


def _ellipse(levels: Array) -> Image.Image:
    size = (_SHARPNESS * (_MAP[2] - _MAP[0]), _SHARPNESS * (_MAP[3] - _MAP[1]))
    image = _coloured(levels).resize(size, Image.Resampling.BICUBIC)
    mask = Image.new("L", (2 * size[0], 2 * size[1]))
    ImageDraw.Draw(mask).ellipse((0, 0, *mask.size), fill=255)
    image.putalpha(mask.reduce(2))
    return image


def _encode(image: Image.Image) -> bytes:
    content = io.BytesIO()
    image.save(content, "PNG")
    return content.getvalue()


def _png(rasters: Rasters, lines: list[Array], texts: Texts) -> bytes:
    page = Image.new("RGB", (_SHARPNESS * _WIDTH, _SHARPNESS * _HEIGHT), "white")
    for image, box in rasters:
        left, top, right, bottom = (_SHARPNESS * edge for edge in box)
        fitted = image.resize((right - left, bottom - top))
        page.paste(fitted, (left, top), fitted)
    draw = ImageDraw.Draw(page, "RGBA")
    for line in lines:
        draw.line((_SHARPNESS * line).ravel().tolist(), (255, 255, 255, 90), _SHARPNESS)
    font = ImageFont.load_default(_SHARPNESS * _FONT_SIZE)
    for x, y, text in texts:
        draw.text((_SHARPNESS * x, _SHARPNESS * y), text, "#222", font, anchor="mm")
    return _encode(page)


def _svg(rasters: Rasters, lines: list[Array], texts: Texts) -> bytes:
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {_HEIGHT}" font-family="sans-serif" '
        f'font-size="{_FONT_SIZE}" text-anchor="middle"><rect width="100%" height="100%" fill="white"/>'
    ]
    for image, (left, top, right, bottom) in rasters:
        parts.append(
            f'<image x="{left}" y="{top}" width="{right - left}" height="{bottom - top}" preserveAspectRatio='
            f'"none" href="data:image/png;base64,{base64.b64encode(_encode(image)).decode()}"/>'
        )
    for line in lines:
        points = " ".join(f"{x:.1f},{y:.1f}" for x, y in line)
        parts.append(f'<polyline points="{points}" fill="none" stroke="white" stroke-opacity="0.35"/>')
    parts += [f'<text x="{x:.0f}" y="{y + 5:.0f}" fill="#222">{escape(text)}</text>' for x, y, text in texts]
    return "\n".join([*parts, "</svg>\n"]).encode()
