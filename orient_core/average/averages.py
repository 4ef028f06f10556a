"""What 2D classification found."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from orient_core.data import Array, Images, ShiftsInPixels, Stack
from orient_core.runtime.display import Displayed


@dataclass(frozen=True, eq=False, repr=False)
class Averages(Displayed):
    """N class averages, the best first, and the class of each of K images."""

    images: Images
    """(N, n, n) on the pixels of the stack, masked, and with each class's mean CTF undone."""
    detail: Array
    """(N,) the nats an image that a class's two half averages share beyond their outline."""
    kept: Array
    """(N,) true for the classes that refinement starts from, or that the user chose."""
    classes: Array
    """(K,) counted from 1."""
    angles: Array
    """(K,) radians by which its class's average must be turned to give each image."""
    shifts: ShiftsInPixels
    pixel_size: float | None = None
    stack: Stack | None = None
    """The K images. A saved run has none."""

    def _facts(self) -> dict[str, object]:
        return {"classes": len(self), "kept": int(self.kept.sum()), "images": len(self.classes)}

    def __len__(self) -> int:
        return len(self.images)

    @property
    def counts(self) -> Array:
        """(N,) the number of images in each class."""
        return np.bincount(self.classes - 1, minlength=len(self))

    def summary(self) -> list[dict[str, Any]]:
        return [
            {"images": int(count), "kept": bool(kept), "detail": float(detail)}
            for count, kept, detail in zip(self.counts, self.kept, self.detail, strict=True)
        ]
