import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from orient_core.errors import InputError
from orient_core.imaging.ctf import evaluate_ctf
from orient_core.imaging.particle import distances
from orient_core.prepare import prepare_images


def prepare(images, **options):
    return prepare_images(images.copy(), **{"pixel_size": 4.0} | options)


def correlation(first, second):
    return np.corrcoef(first.ravel(), second.ravel())[0, 1]


def centring_error(rotations, errors):
    """The RMS in pixels that no choice of the 3D origin explains."""
    axes = rotations[:, :, :2].swapaxes(1, 2).reshape(-1, 3)
    return np.std(errors.ravel() - axes @ np.linalg.lstsq(axes, errors.ravel())[0])


@pytest.mark.parametrize("box", [129, 64])
@pytest.mark.parametrize("snr", [None, 1, 1 / 16, 1 / 64, 1 / 256])
def test_a_centred_white_stack_comes_through_unharmed(simulate, box, snr):
    _, images, _ = simulate(100, box, snr)
    stack = prepare(images)
    assert (stack.offsets, stack.notes) == (None, ())
    assert np.abs(stack.images - images).max() < 0.02 * images.std()
    assert stack.centred or snr < 1


@pytest.mark.parametrize(("snr", "shift", "limit"), [(None, 4, 0.6), (1, 12, 0.5), (1 / 16, 4, 1.3)])
def test_shifted_particles_are_centred(simulate, snr, shift, limit):
    rotations, images, imaging = simulate(100, 129, snr, shift)
    stack = prepare(images)
    assert centring_error(rotations, stack.offsets - imaging.shifts) < limit
    assert not stack.centred


def test_a_stack_too_noisy_to_tell_is_not_called_centred(simulate):
    assert not prepare(simulate(100, 64, 1 / 64, shift=2)[1]).centred


def test_given_origins_are_applied_across_downsampling(simulate):
    _, images, imaging = simulate(20, 192, shift=9)
    stack = prepare(images, origins=-imaging.shifts)
    assert (stack.box, stack.pixel_size) == (128, 6)
    np.testing.assert_allclose(stack.offsets, imaging.shifts / 1.5)
    assert correlation(stack.images, simulate(20, 128)[1]) > 0.9999


@pytest.mark.parametrize("snr", [None, 1 / 32])
def test_contrast_and_background_do_not_matter(simulate, snr):
    _, images, _ = simulate(snr=snr)
    assert correlation(prepare(3 - 1e3 * images).images, images) > 0.9999
    assert correlation(prepare(1e-20 * images).images, images) > 0.9999
    assert correlation(prepare(-images, contrast="bright").images, images) < -0.9999
    assert correlation(prepare(images, contrast="dark").images, images) < -0.9999


def test_each_images_own_gain_and_level_are_removed(simulate):
    _, images, _ = simulate(snr=1 / 8)
    gains, levels = np.random.default_rng(0).uniform(0.3, 3, (2, len(images), 1, 1))
    assert correlation(prepare(gains * images + levels).images, images) > 0.998


def test_coloured_noise_is_whitened(simulate):
    _, images, _ = simulate(box=96)
    white = np.random.default_rng(0).normal(size=(2, *images.shape))
    noise = 8 * images.std() * (white[0] + 6 * gaussian_filter(white[1], (0, 1.2, 1.2)))

    def neighbour_correlation(stack):
        return correlation(stack[:, :12, 1:], stack[:, :12, :-1])

    assert neighbour_correlation(noise) > 0.5
    assert abs(neighbour_correlation(prepare(images + noise).images)) < 0.05


def test_masked_noise_is_put_back_but_a_masked_average_is_left(simulate):
    inside = distances(65) < 29
    noisy, clean = simulate(snr=1 / 16)[1], simulate()[1]
    assert prepare(noisy * inside).images[:, ~inside].std() == pytest.approx(
        noisy[:, ~inside].std(), rel=0.05
    )
    np.testing.assert_array_equal(prepare(clean * inside).images, clean * inside)


def test_phase_flipping_undoes_the_signs_of_the_simulated_ctf(simulate):
    _, images, imaging = simulate(ctf=True)
    stack = prepare(images, ctf=imaging.ctf)
    wanted = np.fft.irfft2(np.fft.rfft2(simulate()[1]) * np.abs(evaluate_ctf(imaging.ctf, 65, 4.0)), (65, 65))
    assert correlation(images, wanted) < 0.995 < 0.9999 < correlation(stack.images, wanted)


def test_the_ctf_has_its_zeros_where_the_defocus_along_each_axis_puts_them():
    ctf = evaluate_ctf(np.array([[20_000, 10_000, 90, 300, 0, 0.0, 0]]), 1000, 1.0)[0]
    first_zero = [np.argmax(ray[1:] < 0) + 0.5 for ray in (ctf[:, 0], ctf[0])]
    assert first_zero == pytest.approx(1000 / np.sqrt(0.019687 * np.array([20_000, 10_000])), abs=0.6)


def test_constant_images_are_refused():
    with pytest.raises(InputError, match="constant"):
        prepare(np.ones((5, 16, 16)))


@pytest.mark.parametrize("shape", [(3, 8, 8), (13, 9, 9), (40, 16, 16)])
def test_pure_noise_in_tiny_boxes_stays_finite(shape):
    assert np.isfinite(prepare(np.random.default_rng(0).normal(size=shape)).images).all()
