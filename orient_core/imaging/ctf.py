"""The contrast transfer function in RELION's convention, positive at low frequencies."""

from typing import NamedTuple

import numpy as np

from orient_core.data import Array, Stack
from orient_core.imaging.fourier import frequencies

CTF_COLUMNS = (
    "rlnDefocusU",
    "rlnDefocusV",
    "rlnDefocusAngle",
    "rlnVoltage",
    "rlnSphericalAberration",
    "rlnAmplitudeContrast",
    "rlnPhaseShift",
)
"""The columns of a (K, 7) array of CTF values, in Å, Å, degrees, kV, mm, a fraction and degrees."""

Places = tuple[Array, ...]
"""The rows and the columns of some points of a real FFT, or nothing for all."""


class CtfColumns(NamedTuple):
    """The columns of such an array by name: `CtfColumns(*values.T)`. Each is a view that can be changed."""

    defocus_u_angstrom: Array
    defocus_v_angstrom: Array
    defocus_angle_deg: Array
    voltage_kv: Array
    spherical_aberration_mm: Array
    amplitude_contrast: Array
    phase_shift_deg: Array


def evaluate_ctf(values: Array, box: int, pixel_size: float, at: Places = ()) -> Array:
    """(K, n, n // 2 + 1) float32 on the grid of a real FFT, or (K, P) `at` some of its points."""
    kx, ky = (k[at] / pixel_size for k in np.broadcast_arrays(*frequencies(box)))
    squared = kx**2 + ky**2
    terms = np.stack([squared, kx**2 - ky**2, 2 * kx * ky, squared**2, np.ones_like(squared)])
    return np.sin(np.tensordot(_phase_weights(values), terms, 1).astype(np.float32))


def _phase_weights(values: Array) -> Array:
    """(K, 5) the factors of k², kx² − ky², 2 kx ky, k⁴ and 1 in the CTF's phase."""
    ctf = CtfColumns(*values.T)
    u, v, angle = ctf.defocus_u_angstrom, ctf.defocus_v_angstrom, ctf.defocus_angle_deg
    volts = 1e3 * ctf.voltage_kv
    wavelength = 12.2643247 / np.sqrt(volts * (1 + 0.978466e-6 * volts))
    astigmatism = np.pi * wavelength * (u - v) / 2
    weights = [
        np.pi * wavelength * (u + v) / 2,
        astigmatism * np.cos(2 * np.radians(angle)),
        astigmatism * np.sin(2 * np.radians(angle)),
        -np.pi / 2 * 1e7 * ctf.spherical_aberration_mm * wavelength**3,
        np.radians(ctf.phase_shift_deg) + np.arcsin(ctf.amplitude_contrast),
    ]
    return np.stack(weights, axis=1)


def transfer(stack: Stack, rows: Array, at: Places = ()) -> Array | None:
    """The factors between a projection and these prepared images, as `evaluate_ctf`; None if all are 1."""
    whitening = None if stack.whitening is None else stack.whitening[at]
    if stack.ctf is None or not stack.pixel_size:
        return None if whitening is None else np.broadcast_to(whitening, (len(rows), *whitening.shape))
    factors = np.abs(evaluate_ctf(stack.ctf[rows], stack.box, stack.pixel_size, at))
    if stack.premultiplied is not None:
        factors[stack.premultiplied[rows]] **= 2
    return factors if whitening is None else factors * whitening


def radial_transfer(stack: Stack, rows: Array, cycles: Array) -> Array:
    """(k, len(cycles)) `transfer` at so many cycles across the box, without the astigmatism."""
    factors = np.ones((len(rows), len(cycles)))
    if stack.ctf is not None and stack.pixel_size:
        weights = _phase_weights(stack.ctf[rows])
        squared = (cycles / (stack.box * stack.pixel_size)) ** 2
        factors = np.abs(
            np.sin(weights[:, [0, 3, 4]] @ np.stack([squared, squared**2, np.ones_like(squared)]))
        )
        if stack.premultiplied is not None:
            factors[stack.premultiplied[rows]] **= 2
    if stack.whitening is not None:
        factors *= np.interp(cycles, np.arange(stack.whitening.shape[1]), stack.whitening[0])
    return factors
