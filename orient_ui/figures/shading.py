"""A map's surface as a shaded picture. Unlike a 3D plot, it costs a browser nothing to redraw."""

import numpy as np
from scipy.ndimage import gaussian_filter

from orient_core.data import Array, Volume
from orient_core.geometry.resampling import sampling_matrix
from orient_ui import theme
from orient_ui.figures.images import png_url

LEVEL = 0.28
"""The share of a map's peak at which its surface is drawn."""
_LIGHT = np.array([-0.4, 0.5, 0.77], np.float32)
_WIDTH, _DEPTH = 160, 48


def shade(volume: Volume, level: float = LEVEL) -> tuple[Array, Array]:
    """Seen from +z: each pixel's brightness, and how much of it the surface covers, both from 0 to 1."""
    size = len(volume)
    across, along = (sampling_matrix(size, size / count) for count in (_WIDTH, max(size, _DEPTH)))
    surface = np.float32(level * np.percentile(volume, 99.9))
    layers = (along[::-1] @ volume.reshape(size, -1).astype(np.float32)).reshape(-1, size, size)
    field = across @ layers @ across.T - surface
    first, peak = np.maximum((field > 0).argmax(axis=0), 1)[None], field.max(axis=0)
    before, after = (np.take_along_axis(field, first - back, axis=0)[0] for back in (1, 0))
    inside = peak > 0
    depth = np.where(inside, first[0] - np.clip(after / np.maximum(after - before, 1e-30), 0, 1), 0) / len(
        field
    )
    # Smoothing among the covered pixels alone keeps the rim from bending towards the background.
    depth = gaussian_filter(depth, 0.8) / np.maximum(gaussian_filter(inside.astype(np.float32), 0.8), 1e-3)
    slope_y, slope_x = np.gradient(depth * _WIDTH)
    facing = (_LIGHT[0] * slope_x + _LIGHT[1] * slope_y + _LIGHT[2]) / np.sqrt(slope_x**2 + slope_y**2 + 1)
    brightness = (0.3 + 0.7 * np.maximum(facing, 0)) * (1.3 - 0.8 * depth)
    return np.clip(brightness, 0, 1), np.clip(peak / (np.hypot(*np.gradient(peak)) + 1e-30), 0, 1)


def surface_url(volume: Volume, colour: str = theme.SKY, level: float = LEVEL) -> str:
    """That picture as a PNG data URL, with +y up and a see-through background."""
    brightness, cover = (each[::-1, :, None] for each in shade(volume, level))
    ink = np.frombuffer(bytes.fromhex(colour[1:]), np.uint8)
    pixels = np.concatenate(
        [np.minimum(1.1 * brightness * ink + 40 * brightness**6, 255) * (cover > 0), 255 * cover], axis=2
    )
    return png_url(pixels)
