"""2D classes: `python -m benchmarks.averages [SECTION ...]`."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import starfile

from benchmarks import betagal
from benchmarks.commands import measure
from benchmarks.particles import score
from benchmarks.report import SEEDS, Report, data_file, in_fresh_process, in_workers, run_sections
from orient_core import run
from orient_core.data import Array
from orient_core.geometry.symmetry import point_group
from orient_core.io import read_poses

_CLASSES = 24
_NEAR_DEG = 20
_TIMING = """
import time, orient_core as oc
from orient_core.average import classify_images
from orient_core.pipeline.inputs import load_map, simulate_images
settings = oc.Settings(box=64, snr=0.05, ctf=True, shift=3, junk=0.3, neighbours=1, seed={seed})
stack = simulate_images(load_map("ribosome"), settings, 2500).stack
classify_images(stack.take(list(range(200))), 8)
began = time.perf_counter()
classify_images(stack, 48)
answer = time.perf_counter() - began
"""


def speed(report: Report) -> None:
    seconds, gigabytes = zip(*(in_fresh_process(_TIMING.format(seed=seed)) for seed in SEEDS), strict=True)
    report.at_most("2,500 images of 64 pixels into 48 classes", list(seconds), 5, "s")
    report.at_most("Peak memory of the process", list(gigabytes), 1, "GB")


def _closeness(names: list[str], classes: Array) -> float:
    """Of the pairs of known particles that share a class, the per cent whose views are near, or opposite."""
    views = read_poses(data_file("betagal/reference_poses.star")).rotations[:, :, 2]
    cosines = np.abs(views @ point_group("D2") @ views.T).max(axis=0)
    own = classes[betagal.known_rows(names)]
    pairs = (own[:, None] == own) & ~np.eye(len(own), dtype=bool)
    return 100 * float(np.mean(cosines[pairs] > np.cos(np.radians(_NEAR_DEG))))


def _ours(seed: int) -> tuple[float, float]:
    # The first run loads the kernels.
    run(k=200, box=32, shift=1, averages=8, solver="eig")
    result = run(images=data_file(betagal.PARTICLES), averages=_CLASSES, solver="eig", seed=seed)
    assert result.stack and result.averages
    seconds = result.seconds["simulate"] + result.seconds["average"]
    return seconds, _closeness(result.stack.metadata.image_names(), result.averages.classes)


def ours(report: Report) -> None:
    seconds, close = zip(*in_workers(_ours, [(seed,) for seed in SEEDS]), strict=True)
    report.note(f"β-galactosidase in {_CLASSES} classes, on one core, with reading", list(seconds), "s")
    report.note(f"Pairs in a class whose views are within {_NEAR_DEG}°", list(close), "%")


def relion(report: Report) -> None:
    """On one thread, for its usual 25 rounds, with about as many angles and shifts in a round as ours."""
    flags = (
        f"--K {_CLASSES} --iter 25 --tau2_fudge 2 --particle_diameter 200 --ctf --flatten_solvent "
        "--zero_mask --oversampling 0 --psi_step 6 --offset_range 4 --offset_step 2 --maxsig 50 "
        "--strict_highres_exp 15 --norm --scale --pad 2 --pool 30 --dont_combine_weights_via_disc "
        "--preread_images --random_seed 1 --j 1"
    )
    with TemporaryDirectory() as name:
        folder = Path(name)
        star = betagal.copy_for_relion(Path(data_file(betagal.PARTICLES)), folder)
        (folder / "out").mkdir()
        used = measure(["relion_refine", "--i", star.name, "--o", "out/run", *flags.split()], folder)
        found = starfile.read(folder / "out/run_it025_data.star")["particles"]
    close = _closeness(list(found["rlnImageName"]), found["rlnClassNumber"].to_numpy())
    report.note("RELION: processor time", used.processor_seconds, "s")
    report.note(f"RELION: pairs in a class whose views are within {_NEAR_DEG}°", close, "%")


def junk(report: Report) -> None:
    usual = {"map": data_file("maps/emd_1832.map"), "k": 1500, "snr": 0.05, "junk": 0.5, "neighbours": 2}
    for kind in ("plain", "broken", "off-centre", "all"):
        changes = usual | {"noise": "coloured", "junk_kind": kind}
        runs = in_workers(score, [(changes | {"seed": seed},) for seed in SEEDS])
        name = f"EMD-1832, K=1500, SNR 0.05, two neighbours, 50% junk ({kind})"
        report.at_least(f"{name}: junk set aside", [each["caught"] for each in runs], 85, "%")
        report.at_most("Particles lost", [each["lost"] for each in runs], 10, "%")
        report.note(
            "Placed, and verdict", ", ".join(f"{each['placed']:.0f}% {each['trust']}" for each in runs)
        )


if __name__ == "__main__":
    run_sections("2D classes", (speed, ours, relion, junk))
