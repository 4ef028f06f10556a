from dataclasses import replace

import numpy as np
import pytest

from orient_core import run
from orient_core.model import ClassMap, Model
from orient_core.refine.outcome import Grounds
from orient_ui.figures.encoding import encode
from orient_ui.figures.maps import gather_molecule
from orient_ui.figures.molecule import surfaces_figure
from orient_ui.figures.surface import surface_mesh


@pytest.fixture(scope="module")
def result():
    return run(k=100, box=40, snr=2)


def test_the_mesh_of_a_ball_is_closed_round_and_in_place():
    z, y, x = np.indices((24, 24, 24)) - 12
    vertices, triangles = surface_mesh(20 - np.sqrt((x - 3) ** 2 + y**2 + (z + 1) ** 2), 14)
    np.testing.assert_allclose(np.linalg.norm(vertices - [3, 0, -1], axis=1), 6, atol=0.1)
    # The signed volume is right only if no face is missing or inside out.
    assert np.linalg.det(vertices[triangles]).sum() / 6 == pytest.approx(4 / 3 * np.pi * 6**3, rel=0.04)


def test_a_map_that_touches_its_box_is_still_closed():
    vertices, triangles = surface_mesh(np.ones((6, 6, 6)), 0.5)
    assert len(vertices) - len(triangles) / 2 == 2


def test_an_empty_map_draws_nothing():
    figure = surfaces_figure({"Empty": np.zeros((16, 16, 16), np.float32)}, 0.3)
    assert figure["data"] == [] and "Empty" in encode(figure)


def test_an_unrefined_run_gets_a_map_that_lies_on_the_truth(result):
    molecule = gather_molecule(result)
    comparison = molecule.comparison
    assert np.corrcoef(comparison.aligned.data.ravel(), comparison.truth.ravel())[0, 1] > 0.95
    images, reprojections = molecule.examples.values()
    assert np.corrcoef(images.ravel(), reprojections.ravel())[0, 1] > 0.75


def test_a_saved_run_shows_its_map_without_images_or_truth(result):
    found = gather_molecule(result).reconstruction
    model = Model(maps=(ClassMap(Grounds(), found, 0.0),))
    molecule = gather_molecule(replace(result, stack=None, density=None, model=model))
    assert molecule.reconstruction is found and molecule.comparison is None and molecule.examples == {}
