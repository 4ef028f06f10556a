"""One picture of all failures: for each, the mean image, the map's slices, the true ones and the views."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from orient_core import Result
from orient_core.data import Array
from orient_core.geometry.symmetry import expand_directions

_TILE = 110
_CAPTION = 28
_MOST_VIEWS = 4000


def draw_strip(result: Result, truth: Array) -> Image.Image:
    assert result.stack and result.reconstruction and result.sorting and result.rotations is not None
    tiles = [result.stack.images.mean(axis=0), *_slices(result.reconstruction.density.data), *_slices(truth)]
    strip = Image.new("L", ((len(tiles) + 2) * _TILE, _TILE), "white")
    for place, tile in enumerate(tiles):
        grey = 255 * (tile - tile.min()) / (np.ptp(tile) or 1)
        strip.paste(Image.fromarray(grey.astype(np.uint8)).resize((_TILE - 2, _TILE)), (place * _TILE, 0))
    views = result.rotations[result.sorting.classes > 0, :, 2]
    x, y, z = expand_directions(views, result.symmetry, _MOST_VIEWS).T
    # Longitude against height keeps areas equal.
    across = _TILE * (len(tiles) + 1 + np.arctan2(y, x) / np.pi)
    ImageDraw.Draw(strip).point(np.column_stack([across, _TILE * (1 - z) / 2]).ravel().tolist(), "black")
    return strip


def write_sheet(path: Path, strips: Sequence[tuple[str, Path]]) -> None:
    """Each strip under its caption."""
    sheet = Image.new("L", (9 * _TILE, max(1, len(strips) * (_TILE + _CAPTION))), "white")
    for row, (caption, picture) in enumerate(strips):
        top = row * (_TILE + _CAPTION)
        ImageDraw.Draw(sheet).text((2, top + 1), caption, "black", spacing=1, font_size=11)
        sheet.paste(Image.open(picture), (0, top + _CAPTION))
    sheet.save(path)


def _slices(volume: Array) -> list[Array]:
    return [volume.take(len(volume) // 2, axis) for axis in range(3)]
