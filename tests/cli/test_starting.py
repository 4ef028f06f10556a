"""What a command loads before it works."""

import os
import subprocess
import sys

import numpy as np
import pytest

import orientlab
from orient_core.geometry.rotations import random_rotations
from orient_core.io import write_poses


def python(*words, **environment):
    command = [sys.executable, *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, check=True, env=os.environ | environment)


def loaded(*words):
    return {
        line.rpartition("|")[2].strip() for line in python("-X", "importtime", *words).stderr.splitlines()
    }


@pytest.mark.parametrize("words", ["--version", "--help", "run --help"])
def test_help_needs_no_numerics(words):
    modules = loaded("-m", "orient_ui", *words.split())
    assert "typer" in modules and not modules & {"numpy", "scipy", "numba", "streamlit"}


def test_the_package_loads_its_names_when_they_are_used():
    assert "numpy" not in loaded("-c", "import orientlab")
    assert set(orientlab.__all__) <= set(dir(orientlab))
    assert all(hasattr(orientlab, name) for name in orientlab.__all__) and not hasattr(orientlab, "nothing")


def test_a_diagnosis_of_poses_needs_no_compiler_and_no_plots(tmp_path):
    write_poses(tmp_path / "poses.star", random_rotations(200, np.random.default_rng(0)))
    modules = loaded("-m", "orient_ui", "diagnose", tmp_path / "poses.star")
    assert "numpy" in modules and not modules & {
        "numba",
        "plotly",
        "pandas",
        "scipy.optimize",
        "scipy.ndimage",
    }


def test_a_first_run_says_that_it_compiles(tmp_path):
    code = "import numpy; from orient_core.solvers.kernels import pack; pack(numpy.zeros((3, 3), 'i2'))"
    first, second = (python("-c", code, NUMBA_CACHE_DIR=str(tmp_path)).stderr for _ in range(2))
    assert "compiling" in first and not second
