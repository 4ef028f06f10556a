"""What the docs offer names a wrong argument, instead of failing deep inside."""

import numpy as np
import pytest

from orient_core import InputError, run
from orient_core.data import Stack
from orient_core.geometry.registration import mse
from orient_core.geometry.rotations import random_rotations
from orient_core.imaging.projection import project
from orient_core.io import read_poses, write_poses
from orient_core.lines.detect import detect_lines
from orient_core.pipeline.inputs import load_map
from orient_core.refine import flip_map, reconstruct
from orient_core.solvers.eig import eigenvector_start
from orient_core.solvers.pairs import Pairs
from orient_core.storage.saved_run import load_run, save_run
from orient_core.sweep import run_sweep

RNG = np.random.default_rng(0)
POSES, IMAGES = random_rotations(6, RNG), RNG.standard_normal((6, 16, 16)).astype(np.float32)
CUBE, LINES = np.ones((8, 8, 8)), np.zeros((6, 6), int)
CALLS = {
    r"images must be an array of shape \(K, n, n\); got \(16, 16\)": lambda: detect_lines(IMAGES[0]),
    r"got \(6, 16, 9\)": lambda: detect_lines(IMAGES[:, :, :9]),
    "rows of unequal lengths": lambda: detect_lines([IMAGES[0], IMAGES[1, 1:]]),
    "holds real numbers; got Stack": lambda: detect_lines(Stack(IMAGES)),
    "images holds NaN": lambda: detect_lines(IMAGES * np.nan),
    "width of the images": lambda: detect_lines(IMAGES[:, :2, :2]),
    "detector must be one of pca, paper": lambda: detect_lines(IMAGES, "fast"),
    "n_theta must be even": lambda: detect_lines(IMAGES, n_theta=361),
    "estimate has 6 poses but reference has 5": lambda: mse(POSES, POSES[:5]),
    r"reference must be an array of shape \(K, 3, 3\)": lambda: mse(POSES, np.eye(3)),
    r"got \(0, 3, 3\)": lambda: mse(POSES[:0], POSES[:0]),
    "count must be a whole number": lambda: random_rotations(-1, RNG),
    "rng must be a Generator; got int": lambda: random_rotations(5, 0),
    r"volume must be an array of shape \(n, n, n\)": lambda: project(CUBE[1:], POSES),
    "rotations must be an array": lambda: project(CUBE, POSES[0]),
    "box must be a whole number": lambda: project(CUBE, POSES, 8.5),
    r"lines must be an array of shape \(K, K\)": lambda: Pairs(LINES[1:], 360),
    "below n_theta = 72": lambda: Pairs(LINES + 72, 72),
    "pairs must be a Pairs; got ndarray": lambda: eigenvector_start(LINES, RNG),
    "map must be a name or a path": lambda: load_map(None),
    "path must be the path of a file": lambda: read_poses(None),
    r"shape \(6, 3, 3\); got \(5, 3, 3\)": lambda: write_poses("poses.star", POSES[:5], Stack(IMAGES)),
    "rows must be indices": lambda: write_poses("poses.star", POSES, rows=np.array([6])),
    "stack must be a Stack": lambda: reconstruct(IMAGES, POSES),
    r"shifts must be an array of shape \(6, 2\)": lambda: reconstruct(Stack(IMAGES), POSES, np.zeros(6)),
    "density must be a DensityMap": lambda: flip_map(CUBE),
    "result must be a Result": lambda: save_run("run.olrun", POSES),
    "source must be the path": lambda: load_run(7),
    "settings must be a Settings; got dict": lambda: run({"k": 50}),
    "sweep must be a Sweep": lambda: run_sweep("sweep.toml"),
}


@pytest.mark.parametrize("message", CALLS)
def test_a_wrong_argument_is_named(message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        CALLS[message]()
    assert not list(tmp_path.iterdir())


def test_ordinary_spellings_give_the_same_lines():
    assert np.array_equal(detect_lines(IMAGES.astype(float).tolist(), "PCA"), detect_lines(IMAGES))
