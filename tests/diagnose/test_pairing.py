import numpy as np
import pytest

from orient_core import InputError
from orient_core.diagnose import compare_poses
from orient_core.geometry.rotations import random_rotations
from orient_core.geometry.symmetry import point_group
from orient_core.io import read_poses, write_poses
from orient_core.io.poses import to_euler

RNG = np.random.default_rng(0)
POSES = random_rotations(60, RNG)
ALL = np.arange(60)
SOME = np.sort(RNG.permutation(60)[:40])
PLACES = np.column_stack([ALL % 6, ALL // 6 % 5]) * 200.0 + RNG.uniform(0, 60, (60, 2))


def names(job, rows):
    """As an extraction numbers them, anew for each micrograph."""
    micrographs = rows // 30
    return [
        f"{np.sum(micrographs[: at + 1] == own)}@Extract/{job}/Movies/{own}.mrcs"
        for at, own in enumerate(micrographs)
    ]


def places(rows, moved=0.0):
    x, y = (PLACES[rows] + RNG.uniform(-moved, moved, (len(rows), 2))).T
    return {
        "rlnMicrographName": [f"Movies/{row // 30}.mrc" for row in rows],
        "rlnCoordinateX": x,
        "rlnCoordinateY": y,
    }


@pytest.fixture
def table(tmp_path):
    def write(poses, **columns):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.star"
        write_poses(path, poses, columns=columns)
        return read_poses(path)

    return write


def outcome(first, second):
    found = compare_poses(first, second)
    return found.shared, found.moved.sum()


@pytest.mark.parametrize(("job", "moved"), [("job020", 0), ("job020", 12), ("job010", 0)])
def test_a_new_extraction_is_paired_by_place(table, job, moved):
    before = table(POSES, rlnImageName=names("job010", ALL), **places(ALL))
    after = table(POSES[SOME], rlnImageName=names(job, SOME), **places(SOME, moved))
    assert outcome(before, after) == outcome(after, before) == (40, 0)


def test_a_new_extraction_without_places_is_refused(table):
    with pytest.raises(InputError, match="new extraction"):
        compare_poses(
            table(POSES, rlnImageName=names("job010", ALL)),
            table(POSES[SOME], rlnImageName=names("job020", SOME)),
        )


def test_subtracted_images_are_paired_by_their_original_names(table):
    original = names("job010", ALL)
    renamed = [f"{row + 1}@Subtract/job030/subtracted.mrcs" for row in ALL]
    after = table(POSES[::-1], rlnImageName=renamed, rlnImageOriginalName=original[::-1])
    assert outcome(table(POSES, rlnImageName=original), after) == (60, 0)


@pytest.mark.parametrize("has_places", [False, True])
def test_expanded_files_pair_copy_by_copy_or_not_at_all(table, has_places):
    rows = np.repeat(ALL, 4)
    columns = {"rlnImageName": np.array(names("job010", ALL))[rows].tolist()} | (
        places(rows) if has_places else {}
    )
    expanded = table((point_group("C4") @ POSES[:, None]).reshape(-1, 3, 3), **columns)
    assert outcome(expanded, expanded) == (240, 0)
    with pytest.raises(InputError, match="symmetry expansion"):
        compare_poses(table(POSES, rlnImageName=names("job010", ALL)), expanded)


def test_frealigns_rows_are_paired_by_their_numbers(tmp_path):
    for unused in (3, 50):
        rows = [
            f"{row + 1} {psi:.2f} {tilt:.2f} {rot:.2f} 0 0 0 1 15000 15000 0 0 "
            f"{100 * (row != unused)} -900 1 20 0"
            for row, (rot, tilt, psi) in enumerate(to_euler(POSES))
        ]
        (tmp_path / f"{unused}.par").write_text("\n".join(rows))
    assert outcome(read_poses(tmp_path / "3.par"), read_poses(tmp_path / "50.par")) == (58, 0)
