"""A whole 2D classification, with its junk."""

import numpy as np
from scipy.special import expit

import orientlab
from orient_core.average.screening import find_junk_averages
from orient_core.data import DensityMap
from orient_core.geometry.rotations import random_rotations
from orient_core.imaging.projection import project
from orient_core.io import write_map
from orient_core.io.star import Table
from orient_core.pipeline.inputs import load_map


def classification(name):
    """24 views, then three crystals, a fibre and two empty classes."""
    rng = np.random.default_rng(3)
    views = project(load_map(name).data, random_rotations(24, rng), 40)
    y, x = np.indices((40, 40)) - 20
    shapes = [expit(10 * (1 - np.hypot(x / a, y / b))) for a, b in ((13, 11), (14, 8), (10, 12), (40, 4))]
    images = np.concatenate([views, views.max() * np.array(shapes), np.zeros((2, 40, 40))])
    return (images + 0.01 * views.max() * rng.standard_normal(images.shape)).astype(np.float32)


def test_junk_has_another_mass_than_the_views():
    for name in ("ribosome", "motor", "ring"):
        assert find_junk_averages(classification(name), 36).tolist() == [False] * 24 + [True] * 6


def test_views_stay_where_a_filter_has_left_them_no_mass():
    images = classification("motor")[:24]
    assert not find_junk_averages(images - images.mean(axis=(1, 2), keepdims=True), 36).any()


def test_large_classes_of_junk_do_not_pass_for_preferred_views(tmp_path):
    write_map(tmp_path / "classes.mrcs", DensityMap(classification("ribosome"), 5.0))
    names = [f"{row + 1}@classes.mrcs" for row in range(30)]
    shares = np.repeat([0.4 / 24, 0.1], [24, 6])
    table = Table("").updated({"rlnReferenceImage": names, "rlnClassDistribution": shares})
    (tmp_path / "classes.star").write_text(table.text())
    result = orientlab.run(images=tmp_path / "classes.star", refine=True, watch=False)
    assert (result.sorting.classes > 0).tolist() == [True] * 24 + [False] * 6
    assert (result.diagnosis.trust, result.diagnosis.impact.level) == ("reliable", "none")
