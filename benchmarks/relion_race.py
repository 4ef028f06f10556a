"""RELION's initial model against our refinement, both in C1: `python -m benchmarks.relion_race [SECTION]`.

RELION takes half an hour or more, so its finished run is kept in benchmarks/out/relion_race and used again.
Delete that folder to repeat it.
"""

import json
import os
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.betagal import PARTICLES, copy_for_relion, score_files
from benchmarks.commands import Usage, measure, orientlab
from benchmarks.report import OUT, SEEDS, Report, data_file, run_sections

FOLDER = OUT / "relion_race"
# What RELION's own "3D initial model" job passes by default, on one thread, with these rounds and steps.
SETTINGS = """
    --sgd --denovo_3dref --sgd_ini_iter 25 --sgd_inbetween_iter 100 --sgd_fin_iter 25 --sgd_write_iter 50
    --sgd_ini_resol 35 --sgd_fin_resol 15 --sgd_ini_subset 100 --sgd_fin_subset 500
    --healpix_order 1 --oversampling 1 --offset_range 6 --offset_step 4 --pad 1 --particle_diameter 200
    --ctf --K 1 --sym C1 --flatten_solvent --zero_mask --skip_gridding
    --dont_combine_weights_via_disc --preread_images --pool 3 --j 1 --random_seed 1
"""


def run_relion() -> tuple[Usage, str]:
    """What RELION's run took, and which build it was."""
    if not (record := FOLDER / "finished.json").exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        star = copy_for_relion(Path(data_file(PARTICLES)), FOLDER)
        core = ["taskset", "--cpu-list", str(max(os.sched_getaffinity(0)))]
        usage = measure([*core, "relion_refine", "--i", star.name, "--o", "./run", *SETTINGS.split()], FOLDER)
        build = subprocess.run(["dpkg-query", "--show", "relion"], capture_output=True, text=True).stdout
        record.write_text(json.dumps([usage, " ".join(build.split())]))
    usage, build = json.loads(record.read_text())
    return Usage(*usage), build


def relion(report: Report) -> None:
    usage, build = run_relion()
    placed, reached = score_files(FOLDER / "run_it150_data.star", FOLDER / "run_it150_class001.mrc")
    report.note("RELION's build", f"Debian's {build}")
    report.note("RELION: processor time", usage.processor_seconds, "s")
    report.note("RELION: reference poses within 15°", placed, "%")
    report.note("RELION: FSC 0.5 with the published map", reached, "Å")


def ours(report: Report) -> None:
    """On RELION's terms: one thread, and no symmetry."""
    times, scores = [], []
    for seed in SEEDS:
        with TemporaryDirectory() as out:
            flags = "--refine", "--symmetry", "C1", "--seed", seed, "--out", out
            times.append(
                orientlab("run", "--images", data_file(PARTICLES), *flags, threads=1).processor_seconds
            )
            scores.append(score_files(Path(out, "poses.star"), Path(out, "map.mrc")))
    report.note("Ours in C1: processor time", times, "s")
    report.note("Ours in C1: reference poses within 15°", [score[0] for score in scores], "%")
    report.note("Ours in C1: FSC 0.5 with the published map", [score[1] for score in scores], "Å")


if __name__ == "__main__":
    run_sections("The race with RELION", (relion, ours))
