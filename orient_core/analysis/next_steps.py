"""How to go on from a run's files in RELION and in cryoSPARC."""

import math
import os
import shlex
from contextlib import suppress
from pathlib import Path

import numpy as np

from orient_core.analysis.files import MAP, POSES, SELECTED, STACK, oriented_stack
from orient_core.analysis.result import Result
from orient_core.errors import InputError
from orient_core.io.export import working_folder
from orient_core.io.metadata import OPTICS, Metadata
from orient_core.io.mrc import open_mrc
from orient_core.solvers.driver import StopReason

NEXT_STEPS = "next_steps.txt"

_UNPACKED = Path("orientlab")
# The mask leaves this much room about the particle, and stays within the box.
_MASK_PER_DIAMETER = 1.15
_MASK_PER_BOX = 0.9
# RELION starts well short of our resolution, so that it finds the finer detail by itself.
_START_PER_RESOLUTION = 1.5
_CYCLES_WITHOUT_RESOLUTION = 5
_RELION_USUAL = (
    "--flatten_solvent --zero_mask --healpix_order 2 --offset_range 5 --offset_step 2 --norm --scale"
)


class Command(str):
    """A step that is to be typed into a shell."""

    __slots__ = ()


def next_steps_file(result: Result, folder: Path | None) -> bytes:
    steps = next_steps(result, folder)
    text = "\n\n".join(each if isinstance(each, Command) else each.replace("`", "") for each in steps)
    return f"{text}\n".encode(errors="surrogateescape")


def next_steps(result: Result, folder: Path | None = None) -> list[str]:
    """Commands and paragraphs of Markdown, for the files in a folder or else in a zip."""
    state = "The hand was flipped after the run" if result.flipped else "The hand is a guess"
    hand = (
        f"{state}, and is the same in all of these files. If it proves wrong, switch Flip hand in the Lab, "
        "or go to the folder of these files and run `orientlab export run.olrun --out flipped --flip-hand`."
    )
    return [*_warnings(result), *_steps(result, folder), hand]


def _warnings(result: Result) -> list[str]:
    if result.stop_reason in (None, StopReason.STOPPED):
        return [
            "This run was stopped before its end. Its files hold the poses as they stood, which may be wrong."
        ]
    if result.diagnosis and result.diagnosis.trust == "failed":
        return ["This run failed: the images do not support its poses. Mend it before you go on from them."]
    return []


def _steps(result: Result, folder: Path | None) -> list[str]:
    metadata = result.table.metadata if result.table else None
    if not result.settings.images or metadata is None:
        return [f"`{POSES}` holds the poses. This run has no files of images for another program to read."]
    if oriented_stack(result):
        return [
            f"`{POSES}` holds the poses of the class averages in `{STACK}`, which has every 2D class under "
            "its number in the gallery. Other programs find the stack if you start them in the same folder."
        ]
    table = SELECTED if result.sorting else POSES
    volume = f", and `{MAP}` with Import 3D Volumes" if result.reconstruction else ""
    return [
        *_in_relion(result, metadata, table, folder),
        f"In cryoSPARC, read `{table}` with Import Particle Stack, with that working folder as the path of "
        f"the particle data{volume}. Then run Homogeneous Refinement with the symmetry {result.symmetry}.",
    ]


def _in_relion(result: Result, metadata: Metadata, table: str, folder: Path | None) -> list[str]:
    if folder is None:
        own = _UNPACKED
        steps = [
            f"Unpack these files into a new folder `{own}` in the working folder, which holds your images."
        ]
    else:
        working = working_folder(metadata, folder)
        own = Path(os.path.relpath(folder.resolve(), working.resolve()))
        steps = ["Go to the working folder, from which the table finds its images:", _command("cd", working)]
    sizes = metadata.pixel_sizes()
    if sizes is None or (metadata.has_defocus and not all(map(metadata.has, OPTICS[:2]))):
        flags = "`--pixel-size`" if sizes is None else "`--voltage` and `--cs`"
        return [
            *steps,
            f"RELION needs optics that the images do not state: run OrientLab again with {flags}.",
        ]
    if _has_half_floats(result):
        steps.append("Your stacks hold 16-bit floats, so these commands need RELION 4.0 or newer.")
    particles = own / table
    if len(result.classes) > 1:
        largest = own / "class1.star"
        chosen = "--select", "rlnClassNumber", "--minval", 1, "--maxval", 1
        steps += [
            "Take the largest class:",
            _command("relion_star_handler", "--i", particles, "--o", largest, *chosen),
        ]
        particles = largest
    common = "--i", particles, "--sym", result.symmetry, *(["--ctf"] if metadata.has_defocus else [])
    reference = own / MAP
    preparation = result.model.preparation
    reconstruct = _command("relion_reconstruct", *common, "--o", own / "reference.mrc")
    # The map is bright, also where the particles are dark.
    if result.reconstruction is None or preparation is None or preparation.inverted:
        reference = own / "reference.mrc"
        steps += ["Make a reference from the poses:", reconstruct]
    mask, start = _sizes_angstrom(result, float(sizes[0]) * (metadata.box or math.inf))
    words = "--ref", reference, "--o", own / "relion", "--particle_diameter", mask, "--ini_high", start
    scaled = "--firstiter_cc", "--trust_ref_size"
    steps += [
        f"Refine in RELION, with a mask of {mask} Å and a start at {start} Å:",
        _command("relion_refine", *common, *words, *scaled, *_RELION_USUAL.split(), "--j", 4, "--iter", 25),
        "For a final resolution, use 3D auto-refine in RELION's interface with the same values.",
    ]
    if (
        reference.name == MAP
        and preparation
        and (preparation.zoom, preparation.box) != (1, preparation.width)
    ):
        steps += [
            "The map is smaller than the images, and RELION 3.1 keeps its size. This gives a full one:",
            reconstruct,
        ]
    return steps


def _sizes_angstrom(result: Result, box_angstrom: float) -> tuple[int, int]:
    """The diameter of RELION's mask, and the resolution that it starts at."""
    mask = min(_MASK_PER_DIAMETER * (result.diameter or math.inf), _MASK_PER_BOX * box_angstrom)
    resolution = result.resolution
    start = _START_PER_RESOLUTION * resolution if resolution else mask / _CYCLES_WITHOUT_RESOLUTION
    return round(mask), math.ceil(start)


def _has_half_floats(result: Result) -> bool:
    """Of the stacks that are still at hand. One job writes all of its stacks alike, so a few tell."""
    paths = list(result.data.stacks)
    for path in {*paths[:: len(paths) // 20 + 1], *paths[-1:]}:
        with suppress(InputError):
            if open_mrc(Path(path)).dtype.type is np.float16:
                return True
    return False


def _command(*words: object) -> Command:
    return Command(shlex.join(map(str, words)))
