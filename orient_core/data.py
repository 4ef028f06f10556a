"""The arrays, maps and image stacks that flow between stages. K counts images and n is a width."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Rotations = Array
"""(K, 3, 3) poses. `R[:, :2]` spans the image plane in the map's frame, and `R[:, 2]` is the view."""
Images = Array
"""(K, n, n) float32, indexed [image, y, x], centred on index n // 2."""
Volume = Array
"""(n, n, n) float32, indexed [z, y, x], centred on index n // 2."""
Lines = Array
"""(K, K) int16: entry [i, j] is the ray of image i that it shares with image j, or −1 for none."""
ShiftsInPixels = Array
"""(..., 2) where a particle sits, as (x, y) in pixels from the centre."""
ShiftsInWindows = Array
"""The same as shares of the window that refinement cuts from each image."""


@dataclass(frozen=True, eq=False)
class DensityMap:
    """A cubic map with cubic voxels, bright on a zero background."""

    data: Volume
    voxel_size: float | None = None
    """Å; None when unknown."""
    name: str = ""
    notes: tuple[str, ...] = ()
    """Sentences for the user on what loading changed or assumed."""

    def __repr__(self) -> str:
        shape = "×".join(map(str, np.shape(self.data)))
        return f"<DensityMap: data=array of {shape}, voxel_size={self.voxel_size}, name={self.name}>"


@dataclass(frozen=True, eq=False)
class Stack:
    """Images ready for orientation: square, bright on a zero background, with white noise.

    It holds nothing of the truth, so any stage may see it.
    """

    images: Images
    """In a large refined run an `io.source.ImageSource`, which reads the rows that it is asked for."""
    pixel_size: float | None = None
    """Å; None when unknown."""
    offsets: Array | None = None
    """(K, 2) as (x, y) in pixels: where each particle sat before centring moved it. None: not moved."""
    centred: bool = True
    """False when particles may still be a little off centre, so that refinement must search shifts."""
    ids: Array | None = None
    """(K,) each image's row in its data set."""
    metadata: Any = None
    """Those rows, as `io.metadata.Metadata`. None for simulated images."""
    notes: tuple[str, ...] = ()
    """Sentences for the user on what preparation changed or assumed."""
    ctf: Array | None = None
    """(K, 7) as `imaging.ctf.CTF_COLUMNS`. The images keep the amplitudes of this CTF, but not its signs."""
    premultiplied: Array | None = None
    """(K,) true where an image came multiplied by its CTF, and so holds its square."""
    whitening: Array | None = None
    """(n, n // 2 + 1) the gain that made the noise white, on the grid of a real FFT."""
    inverted: bool = False
    """The particles are dark in their file."""
    halves: Array | None = None
    """(K,) the half set, 1 or 2, that the file gives each image."""
    zoom: float | None = None
    """The pixels of the original images in one of these, if they were cropped or shrunk."""

    def __repr__(self) -> str:
        shape = "×".join(map(str, np.shape(self.images)))
        return f"<Stack: images=array of {shape}, pixel_size={self.pixel_size}>"

    def __len__(self) -> int:
        return len(self.images)

    @property
    def box(self) -> int:
        return int(np.shape(self.images)[-1])

    @property
    def diameter_unit(self) -> float:
        """What one pixel counts in a diameter: its Å, or else the pixels of the original images."""
        return self.pixel_size or self.zoom or 1.0

    @property
    def span(self) -> float:
        """The width of the original images in pixels of these. A crop makes it more than the box."""
        return self.metadata.box / self.zoom if self.metadata and self.zoom else self.box

    def take(self, rows: Array) -> "Stack":
        """Some of the images. Those of an image source stay unread."""
        lists = ("offsets", "ids", "ctf", "premultiplied", "halves")
        some: dict[str, Any] = {name: own[rows] for name in lists if (own := getattr(self, name)) is not None}
        return replace(
            self,
            images=self.images.take(rows, axis=0),
            metadata=self.metadata and self.metadata.take(rows),
            **some,
        )


def even_sample(images: Array, count: int) -> Array:
    """A view of at most `count` images, spread over the stack."""
    return images[:: -(-len(images) // count)]
