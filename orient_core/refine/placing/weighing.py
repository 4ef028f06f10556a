"""The kernel that scores an image against a grid of poses, and draws from its posterior.

A score is a Fourier series in the spin, the turn in the image's plane. Eight views share each register. The
series is summed at a quarter of the spins, and its symmetries give the others.
"""

from typing import Any

import numpy as np

from orient_core.data import Array
from orient_core.runtime.jit import inlined, kernel
from orient_core.runtime.simd import (
    LANES,
    exp2,
    highest,
    load,
    maximum,
    multiply_add,
    splat,
    spread,
    store,
    total,
)

_F = np.float32
# Poses this many nats below the best add less than a millionth each.
_NEGLIGIBLE = 14.0


def spin_table(quarter: int, orders: int) -> tuple[Array, Array]:
    """4 · `quarter` spins in the kernel's order, and (quarter, orders, 2) the cosines and sines it needs."""
    first = (np.arange(quarter) + 0.5) * np.pi / (2 * quarter)
    phases = first[:, None] * np.arange(orders + orders % 2)
    spins = np.stack([first, first + np.pi, -first, np.pi - first], axis=1).ravel()
    return spins, np.stack([np.cos(phases), np.sin(phases)], axis=-1).astype(_F)


@inlined
def _correlate(image: Array, templates: Array, block: int, spans: Array, harmonics: Array, side: int) -> None:
    """Fill (M, 2, 2, 8) from `side` on: each order's cosine and sine terms for eight views, then mirrored."""
    base = block * templates.shape[1] * LANES
    for order in range(len(spans)):
        rr = ii = ir = ri = splat(0)
        for q in range(spans[order, 0], spans[order, 1]):
            real, imag = spread(image, 2 * q), spread(image, 2 * q + 1)
            first, second = load(templates, base + 2 * q * LANES), load(templates, base + (2 * q + 1) * LANES)
            rr, ii = multiply_add(real, first, rr), multiply_add(imag, second, ii)
            ir, ri = multiply_add(imag, first, ir), multiply_add(real, second, ri)
        at = 4 * LANES * order
        store(harmonics, at + 2 * LANES, rr - ii)
        store(harmonics, at + 3 * LANES, ir + ri)
        store(harmonics, at + 2 * side * LANES, rr + ii)
        store(harmonics, at + (2 * side + 1) * LANES, ir - ri)


@inlined
def _unfold(scores: Array, at: int, even_cos: Any, even_sin: Any, odd_cos: Any, odd_sin: Any) -> Any:
    """Store the scores at spins φ, φ + π, −φ and π − φ, and return their maximum."""
    even, odd = even_cos + even_sin, odd_cos + odd_sin
    a, b = even + odd, even - odd
    even, odd = even_cos - even_sin, odd_cos - odd_sin
    c, d = even + odd, even - odd
    store(scores, at, a)
    store(scores, at + LANES, b)
    store(scores, at + 2 * LANES, c)
    store(scores, at + 3 * LANES, d)
    return maximum(maximum(a, b), maximum(c, d))


@inlined
def _sum_series(harmonics: Array, waves: Array, offset: Any, other: Any, scores: Array, at: int) -> Any:
    """Store (2, S, 8) scores of both sides from `at` on, and return the best."""
    quarter, orders = waves.shape[0], waves.shape[1]
    best = splat(-1e30)
    for j in range(quarter):
        a0 = offset
        b0 = other
        a1 = a2 = a3 = b1 = b2 = b3 = splat(0)
        for order in range(0, orders, 2):
            wave, term = 2 * (j * orders + order), 4 * LANES * order
            w0, w1 = spread(waves, wave), spread(waves, wave + 1)
            w2, w3 = spread(waves, wave + 2), spread(waves, wave + 3)
            a0 = multiply_add(w0, load(harmonics, term), a0)
            a1 = multiply_add(w1, load(harmonics, term + LANES), a1)
            b0 = multiply_add(w0, load(harmonics, term + 2 * LANES), b0)
            b1 = multiply_add(w1, load(harmonics, term + 3 * LANES), b1)
            a2 = multiply_add(w2, load(harmonics, term + 4 * LANES), a2)
            a3 = multiply_add(w3, load(harmonics, term + 5 * LANES), a3)
            b2 = multiply_add(w2, load(harmonics, term + 6 * LANES), b2)
            b3 = multiply_add(w3, load(harmonics, term + 7 * LANES), b3)
        best = maximum(best, _unfold(scores, at + 4 * LANES * j, a0, a1, a2, a3))
        best = maximum(best, _unfold(scores, at + 4 * LANES * (quarter + j), b0, b1, b2, b3))
    return highest(best)


@inlined
def _exponentiate(scores: Array, start: int, stop: int, top: Any) -> Any:
    """Replace a cell's scores by weights relative to `top`, and return their sum."""
    mass = splat(0)
    for at in range(start, stop, LANES):
        # The floor keeps clear of denormal numbers.
        weight = exp2(maximum((load(scores, at) - splat(top)) * splat(np.log2(np.e)), splat(-60)))
        store(scores, at, weight)
        mass = mass + weight
    return total(mass)


@kernel
def draw_poses(
    images: Array,
    templates: Array,
    spans: Array,
    waves: Array,
    offsets: Array,
    priors: Array,
    quantiles: Array,
    near: int,
    mirrored: bool,
) -> tuple[Array, Array]:
    """For each image the flat index of its best pose and of its draws, and the log of its summed weights.

    `images` is (K, T, 2Q) with `priors` (K, T) for its shifts, `templates` (B, 2Q, 8) and `offsets` (K, 8B).
    `spans` says where each order's coefficients lie. A flat index counts in (T, B, 2, S, 8), where the
    second side is the mirror image. Unless `mirrored`, it is the next block, so the index is in (T, B, S, 8).
    The `near` shifts after the first are so close to it that they skip the views which it rules out.
    """
    stride = 1 if mirrored else 2
    count, shifts, blocks = len(images), images.shape[1], len(templates) // stride
    picks, evidence = np.empty((count, quantiles.shape[1] + 1), np.intp), np.empty(count)
    harmonics = np.zeros((waves.shape[1], 4, LANES), _F)
    cells, width = shifts * blocks, 8 * LANES * len(waves)
    scores, peaks, masses = np.empty((cells, width), _F), np.empty(cells, _F), np.empty(cells)
    for i in range(count):
        first = _F(-1e30)
        for shift in range(shifts):
            image = images[i, shift]
            for block in range(blocks):
                cell = shift * blocks + block
                if 0 < shift <= near and peaks[block] < first - _NEGLIGIBLE:
                    peaks[cell] = -1e30
                    continue
                for side in range(stride):
                    _correlate(image, templates, block * stride + side, spans, harmonics, side)
                at = (i * blocks + block) * stride * LANES
                offset = load(offsets, at) + splat(priors[i, shift])
                other = load(offsets, at + (stride - 1) * LANES) + splat(priors[i, shift])
                peaks[cell] = _sum_series(harmonics, waves, offset, other, scores, cell * width)
                first = max(first, peaks[cell]) if shift == 0 else first
        best = np.argmax(peaks)
        picks[i, 0], top = best * width + np.argmax(scores[best]), peaks[best]
        for cell in range(cells):
            masses[cell] = (
                _exponentiate(scores, cell * width, (cell + 1) * width, top)
                if peaks[cell] >= top - _NEGLIGIBLE
                else 0.0
            )
        whole = np.sum(masses)
        evidence[i] = top + np.log(whole)
        cell, below = 0, 0.0
        for c in range(quantiles.shape[1]):
            target = quantiles[i, c] * whole
            while cell < cells - 1 and below + masses[cell] <= target:
                below += masses[cell]
                cell += 1
            row, at, reached = scores[cell], 0, below
            while at < width - LANES and reached + total(load(row, at)) <= target:
                reached += total(load(row, at))
                at += LANES
            while at < width - 1 and reached + row[at] <= target:
                reached += row[at]
                at += 1
            picks[i, c + 1] = cell * width + at if masses[cell] > 0 else picks[i, 0]
    return picks, evidence
