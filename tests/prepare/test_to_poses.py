"""Prepared images give the right poses."""

import orient_core
from orient_core.geometry.registration import mse


def test_off_centre_images_with_a_ctf_are_refined():
    assert orient_core.run(k=200, box=65, snr=1 / 2, shift=2, ctf=True, refine=True, watch=False).mse <= 0.02


def test_both_detectors_orient_real_class_averages_alike(shared_data):
    path = str(shared_data / "stacks/class_averages_60s.mrcs")
    first, second = (orient_core.run(images=path, detector=name).rotations for name in ("pca", "paper"))
    assert mse(first, second) < 0.1
