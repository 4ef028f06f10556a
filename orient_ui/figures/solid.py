"""A finished map as a shaded solid, framed on its particle and at a level that suits it."""

from typing import NamedTuple

import numpy as np

from orient_core.analysis.result import Result
from orient_core.data import Array, Volume
from orient_core.geometry.resampling import reframe
from orient_core.volume.grid import ball
from orient_core.volume.maps import surface_level, turn_map
from orient_ui.figures.shading import surface_url

_SIZE = 64
# In diameters.
_FRAME = 1.2


class Solid(NamedTuple):
    volume: Volume
    level: float
    """The share of the map's peak at which its surface is drawn."""

    @classmethod
    def of(cls, volume: Volume, share: float = 1.0) -> "Solid":
        """Of a map whose particle fills this `share` of its width."""
        framed = (reframe(volume, min(_FRAME * share, 1), _SIZE) * ball(_SIZE)).astype(np.float32)
        return cls(framed, surface_level(framed) / max(float(np.percentile(framed, 99.9)), 1e-30))

    def url(self, turn: Array) -> str:
        """Its picture after a (3, 3) rotation. The transpose of a pose shows what that image looks at."""
        return surface_url(turn_map(self.volume, turn, 1), level=self.level)


def particle_share(result: Result) -> float:
    """Of the width of a run's images and maps."""
    return result.diameter / result.mean_image.width if result.diameter and result.mean_image else 1.0


def surface_share(volume: Volume, share: float) -> float:
    """The level of that `Solid`, as a share of the peak of the whole map."""
    solid = Solid.of(volume, share)
    return solid.level * float(np.percentile(solid.volume, 99.9) / max(np.percentile(volume, 99.9), 1e-30))
