"""The arrays of a saved run: their shapes, their limits, and the checks that their values must pass."""

import numpy as np

from orient_core.data import Array
from orient_core.limits import MAX_DEALT_K, MAX_REFINED_K, MIN_K, MOST_AVERAGES
from orient_core.settings import MAX_CLASSES
from orient_core.storage.fields import require

SUFFIXES = ("", *map(str, range(2, MAX_CLASSES + 1)))
"""Of the arrays of each class."""
TRACE_STAGES = ("init", "solve", "refine")

_CUBE = ("side", "side", "side")
SHAPES: dict[str, tuple[int | str, ...]] = {
    "rotations": ("K", 3, 3),
    "truth": ("K", 3, 3),
    "shifts": ("K", 2),
    "sorting": ("K", 5),
    "truth_classes": ("K",),
    "residuals": ("K",),
    "particles": ("all", 5),
    "average_members": ("all", 4),
    "sample": ("shown",),
    "frames": ("frames", "shown", 3),
    "trace": ("points", 6),
    "likelihood": ("points",),
    "mean_image": ("box", "box"),
    "whitening": ("box", "half box"),
    "averages": ("averages", "pixels", "pixels"),
    "average_ranks": ("averages", 2),
    "pictures": ("averages", "box", "box"),
    "molecular": ("averages",),
    "templates": ("averages", "coefficients"),
    "template_shells": (2, "rings"),
    "half1": _CUBE,
    "half2": _CUBE,
    **{f"truth_group{number}": (f"order{number}", 3, 3) for number in (1, 2)},
    **{f"map{suffix}": _CUBE for suffix in SUFFIXES},
    **{f"halves{suffix}": (2, *_CUBE) for suffix in SUFFIXES[1:]},
    **{f"weights{suffix}": (2, "side", "side", "half side") for suffix in SUFFIXES},
    **{f"half_fsc{suffix}": ("shells",) for suffix in SUFFIXES},
    **{f"masked_fsc{suffix or 1}": ("shells",) for suffix in SUFFIXES},
}
_LENGTHS = {
    **dict.fromkeys(("K", "all"), (MIN_K, MAX_REFINED_K)),
    **dict.fromkeys(("side", "half side", "shells", "pixels", "rings"), (2, 256)),
    **dict.fromkeys(("box", "half box"), (2, 512)),
    **dict.fromkeys(("order1", "order2"), (1, 200)),
    "shown": (MIN_K, MAX_DEALT_K),
    "points": (1, 200_000),
    "frames": (0, 2000),
    "averages": (1, MOST_AVERAGES),
    "coefficients": (2, 10_000),
}
_SINGLE = ("frames", "side", "box", "pixels", "coefficients")


def number_type(key: str) -> str:
    """Images and maps are kept in single precision."""
    return "f4" if set(SHAPES[key]) & set(_SINGLE) else "f8"


def check_shapes(shapes: dict[str, tuple[int, ...]], count: int) -> None:
    """The shapes must agree with each other, with the `count` of images and with the limits."""
    lengths = {"K": count} | ({} if "sample" in shapes else {"shown": count})
    for key, shape in shapes.items():
        for wanted, length in zip(SHAPES[key], shape, strict=True):
            if isinstance(wanted, str):
                require(_LENGTHS[wanted][0] <= length <= _LENGTHS[wanted][1])
                wanted = lengths.setdefault(wanted, length)
            require(length == wanted)
    for axis in ("side", "box"):
        require(f"half {axis}" not in lengths or lengths[f"half {axis}"] == lengths[axis] // 2 + 1)


def checked(key: str, array: Array) -> Array:
    """A native, writable copy of an array whose values can be drawn."""
    measured = array
    # A trace has NaN where a point has no MSE, no cost, no Θ or no likelihood.
    if key == "trace":
        measured = array[:, :3]
    elif key == "likelihood":
        measured = array[~np.isnan(array)]
    require((np.abs(measured) < np.finfo("f4").max).all())
    if key == "frames" or SHAPES[key][1:] == (3, 3):
        # They hold unit vectors, and the square of a huge value would overflow.
        require((np.abs(array) < 2).all())
    if SHAPES[key][1:] == (3, 3):
        require(np.allclose(array @ array.swapaxes(1, 2), np.eye(3), atol=1e-3))
        require((np.linalg.det(array.astype(float)) > 0).all())
    if key == "frames":
        require(np.allclose(np.linalg.norm(array, axis=2), 1, atol=1e-2))
    return np.array(array, number_type(key), order="C")


def counted(values: Array, least: int, most: int) -> Array:
    require(((values >= least) & (values <= most) & (values % 1 == 0)).all())
    return values.astype(int)


def ascending(values: Array, most: int) -> Array:
    require((np.diff(values) > 0).all())
    return counted(values, 0, most)
