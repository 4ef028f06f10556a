"""Tables that are right, but not as their programs usually write them."""

from pathlib import Path

import numpy as np
import pytest

from orient_core import InputError
from orient_core.geometry.rotations import random_rotations
from orient_core.io import read_lines, read_poses
from orient_core.lines.exact import exact_lines

PAR_HEADINGS = "C PSI THETA PHI SHX SHY MAG INCLUDE DF1 DF2 ANGAST {} LogP SIGMA SCORE\n"


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(name, text):
    Path(name).write_text(text)
    return name


@pytest.mark.parametrize("headed", [True, False])
@pytest.mark.parametrize("phase", ["", "0.0", "1.2"])
@pytest.mark.parametrize("change", ["", "0.1"])
def test_the_columns_of_a_par_file_are_told_apart(headed, phase, change):
    head = PAR_HEADINGS.format("PSHIFT OCC" if phase else "OCC") if headed else ""
    rows = (
        f"{n} {n} {9 * n} {7 * n} 0 0 0 1 9000 9000 0 {phase} {100 * (n % 2)} -900 1 20 {change}\n"
        for n in range(1, 13)
    )
    poses = read_poses(written("a.par", head + "".join(rows)))
    shifts = poses.source.values("rlnPhaseShift")
    assert len(poses) == 6
    assert shifts[0] == pytest.approx(np.degrees(float(phase))) if phase else shifts is None


@pytest.mark.parametrize("written_shift", [90, np.pi / 2])
def test_xmipps_phase_shift_is_read_in_either_unit(written_shift):
    head = "data_noname\nloop_\n_angleRot\n_angleTilt\n_anglePsi\n_ctfVPPphaseshift\n"
    poses = read_poses(written("a.xmd", f"{head}1 2 3 {written_shift}\n4 5 6 {written_shift}\n"))
    assert poses.source.values("rlnPhaseShift") == pytest.approx([90, 90])


@pytest.mark.parametrize("count", [12, 60])
@pytest.mark.parametrize("rays", [72, 180])
def test_lines_on_fewer_rays_are_refused_with_a_hint(count, rays):
    np.save("a.npy", exact_lines(random_rotations(count, np.random.default_rng(0)), rays))
    assert len(read_lines("a.npy", rays)) == count
    with pytest.raises(InputError, match="--n-theta"):
        read_lines("a.npy", 360)
