"""The real β-galactosidase picks, and one score for any program's poses and map of them."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.report import data_file
from orient_core.data import DensityMap, Rotations
from orient_core.geometry.registration import register_consensus
from orient_core.geometry.symmetry import point_group
from orient_core.imaging.fsc import correlate_shells
from orient_core.io import read_map, read_poses, write_map
from orient_core.io.mrc import open_mrc
from orient_core.volume.maps import move_map, slide_onto

PARTICLES = "betagal/Extract/job009/particles.star"
RIGHT_DEG = 15


def picks(names: Sequence[str]) -> list[tuple[int, str]]:
    """Each image's number and its stack's name, which every program keeps."""
    return [(int(number), Path(stack).name) for number, stack in (name.split("@") for name in names)]


def known_rows(names: Sequence[str]) -> list[int]:
    """Where the picks that have a reference pose stand among `names`."""
    places = {pick: row for row, pick in enumerate(picks(names))}
    known = read_poses(data_file("betagal/reference_poses.star")).image_names() or ()
    return [places[pick] for pick in picks(known)]


def score(names: Sequence[str], rotations: Rotations, density: DensityMap) -> tuple[float, float]:
    """The per cent of the reference poses within 15°, and the Å at FSC 0.5 with the published map."""
    known = read_poses(data_file("betagal/reference_poses.star")).rotations
    truth = read_map(data_file("betagal/reference_map.mrc")).data
    fit = register_consensus(rotations[known_rows(names)], known, point_group("D2"))
    curve = correlate_shells(slide_onto(move_map(density, fit), truth).data, truth)
    width = len(density.data) * (density.voxel_size or 1)
    return 100 * float(np.mean(fit.errors_deg < RIGHT_DEG)), width / (
        curve.crossing(0.5) or len(curve.values)
    )


def score_files(poses_file: Path, map_file: Path) -> tuple[float, float]:
    poses = read_poses(poses_file)
    return score(poses.image_names() or (), poses.rotations, read_map(map_file))


def copy_for_relion(star: Path, folder: Path) -> Path:
    """The STAR file with 32-bit copies of its stacks in `folder`: RELION 3.1 reads no 16-bit floats."""
    text = star.read_text()
    for stack in Path(data_file(PARTICLES)).parent.glob("*/*.mrcs"):
        mrc = open_mrc(stack)
        images = np.array(list(mrc.sections(range(mrc.shape[0]))), np.float32)
        write_map(folder / stack.name, DensityMap(images))
        text = re.sub(rf"@\S*{re.escape(stack.name)}", f"@{stack.name}", text)
    (copy := folder / "copy.star").write_text(text)
    return copy
