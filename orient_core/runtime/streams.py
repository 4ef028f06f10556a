"""Seeded random streams."""

import zlib

import numpy as np


def stream(seed: int, stage: str, *index: int) -> np.random.Generator:
    """The generator of one stage, or of one batch of it: independent of all others and of thread count."""
    return np.random.default_rng([seed, zlib.crc32(stage.encode()), *index])
