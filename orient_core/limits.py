"""How many images a run takes, and other limits that the settings state. K counts images."""

MIN_K, MAX_K = 3, 20_000
"""The most images that have lines between all of their pairs."""
MOST_PAIRED, MAX_DEALT_K = 5000, 200_000
"""Past the first, where the paper's experiments end, most solvers get lines within blocks of the images."""
MAX_REFINED_K = 1_000_000
MOST_HELD, SAMPLE_K = 5000, 4000
"""A refined run of more images than the first holds only a sample, and reads the rest as it needs them."""
MIN_BOX = 8
MOST_AVERAGES = 200
MOST_TILT_DEG = 70
"""No stage goes further."""


def held_count(count: int, refine: bool = True) -> int:
    """How many of a run's images are in memory and have lines: all, or a sample in a large refined run."""
    return SAMPLE_K if refine and count > MOST_HELD else count
