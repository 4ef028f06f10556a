"""Fuzz one of our own parsers with atheris: `python -m benchmarks.fuzz star 600`, in seconds.

Every input must end in a result or an InputError, within 2 GiB and 20 s. One that does not is written to
benchmarks/out/fuzz, and the search goes on where it can. It needs `pip install atheris`.
"""

import io
import sys
import tempfile
import traceback
import warnings
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import atheris
import numpy as np

_ROOT = Path(__file__).parents[1]
# numba cannot compile instrumented code.
_COMPILED = [
    ".".join(path.relative_to(_ROOT).with_suffix("").parts)
    for path in (_ROOT / "orient_core").rglob("*.py")
    if "numba" in (source := path.read_text("utf-8")) or "runtime.jit" in source
]
with atheris.instrument_imports(include=["orient_core"], exclude=_COMPILED):
    from orient_core import InputError
    from orient_core import io as formats
    from orient_core.data import DensityMap
    from orient_core.io.stacks import ImageFile
    from orient_core.storage.saved_run import load_run
    from orient_core.sweep import read_results, read_sweep, sweep_text
    from orient_core.sweep.table import results_text

_OUT = Path(__file__).with_name("out") / "fuzz"
_STORED = _ROOT / "tests/release/fixtures"
_VOLUME = formats.map_bytes(DensityMap(np.random.default_rng(0).random((8, 8, 8), np.float32), 2.0))
_TABLES = {
    "rln": "ImageName AngleRot AngleTilt AnglePsi OriginXAngst OriginYAngst OpticsGroup ClassNumber DefocusU",
    "": "image angleRot angleTilt anglePsi shiftX shiftY enabled flip ctfVPPphaseshift",
    "cisTEM": "StackFilename AnglePhi AngleTheta AnglePsi XShift PositionInStack Occupancy PixelSize YShift",
    "wrp": "SourceName AngleRot1 AngleTilt1 AnglePsi1 AngleRot2 CoordinateX1 CoordinateY1 RandomSubset Index",
}
_WORDS = [
    "nan",
    "inf",
    "-1",
    "1e308",
    "1e-320",
    "-999",
    "9" * 30,
    "<NA>",
    "loop_",
    "data_",
    r"\xff\xff\x7f\x7f",
]
_ROWS = "1@p.mrcs 10 20 30 1 2 1 1 9000\n2@p.mrcs 40 50 60 3 1 1 2 9500\n"
_OPTICS = "data_optics\nloop_\n_rlnOpticsGroup\n_rlnImagePixelSize\n_rlnImageSize\n1 2 8\n2 3 8\n"
_PAR = """C Pixel size: 2.0
C PSI THETA PHI SHX SHY MAG INCLUDE DF1 DF2 ANGAST PSHIFT OCC LogP SIGMA SCORE CHANGE
1 10 20 30 1 2 0 1 9000 9100 5 0.1 100 -9 1 2 0
2 40 50 60 2 1 0 1 9000 9100 5 0.1 100 -9 1 2 0
"""


def _star_files() -> list[bytes]:
    heads = ("".join(f"_{prefix}{name}\n" for name in names.split()) for prefix, names in _TABLES.items())
    blocks = [f"data_particles\nloop_\n{head}{_ROWS}" for head in heads]
    return [f"{_OPTICS}{block}".encode() for block in (*blocks, blocks[0] * 2)]


def _arrays() -> list[bytes]:
    fields = [("uid", "u8"), ("blob/path", "S8"), ("blob/idx", "u4"), ("blob/psize_A", "f4")]
    fields += [("alignments3D/pose", "3f4"), ("alignments3D/shift", "2f4"), ("alignments3D/split", "u4")]
    records = np.array([(n, "p.mrcs", n, 2, (n, 1, 2), (1, n), n) for n in range(2)], fields)
    files = []
    for array in (records, np.array([np.eye(3)] * 3), np.ones((3, 3), np.int16)):
        np.save(stream := io.BytesIO(), array)
        files.append(stream.getvalue())
    return files


def _stored(pattern: str) -> list[bytes]:
    return [path.read_bytes() for path in _STORED.rglob(pattern)]


def _read_poses(path: Path) -> None:
    poses = formats.read_poses(path)
    _ = poses.origins, poses.labels, poses.box_angstrom(), poses.counted_rows()
    if poses.source is not None:
        formats.subset_star_text(poses, np.arange(len(poses)))


def _read_images(path: Path) -> None:
    file = ImageFile(path)
    file.unusable()
    list(file.select(np.arange(min(file.count, 4))).images())


def _read_results(path: Path) -> None:
    results_text(read_results(path.read_bytes())[0])


def _read_run(path: Path) -> None:
    """The input replaces the members of a stored run, or nearly all inputs would fail the zip's checksums."""
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for member in path.read_bytes().split(b"\n<member>"):
            name, _, content = member.partition(b"\n")
            archive.writestr(name.decode("ascii", "ignore").strip("\0")[:99] or "x", content)
    load_run(stream.getvalue())


def _members(content: bytes) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return b"\n<member>".join(name.encode() + b"\n" + archive.read(name) for name in archive.namelist())


def _runs() -> list[bytes]:
    from orient_core import run
    from orient_core.storage.saved_run import run_bytes

    files = [*_stored("*.olrun"), run_bytes(run(k=12, box=16, snr=4, refine=True))]
    return [*files, *map(_members, files)]


Reader = Callable[[Path], object]
_TARGETS: dict[str, tuple[Callable[[], list[bytes]], list[Reader]]] = {
    "star": (_star_files, [_read_poses, _read_images]),
    "mrc": (lambda: [_VOLUME], [lambda path: formats.read_map(path, 32), _read_images]),
    "cs": (_arrays, [_read_poses, _read_images, lambda path: formats.read_lines(path, 360)]),
    "par": (lambda: [_PAR.encode(), _PAR.partition("CHANGE")[2].encode()], [_read_poses, _read_images]),
    "csv": (lambda: _stored("results.csv"), [_read_results]),
    "toml": (lambda: _stored("*.toml"), [lambda path: sweep_text(read_sweep(path))]),
    "olrun": (_runs, [load_run, _read_run]),
}


def main(kind: str, seconds: str) -> None:
    make_seeds, readers = _TARGETS[kind]
    corpus = _OUT / kind
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(make_seeds()):
        (corpus / f"seed-{number}").write_bytes(seed)
    path = Path(tempfile.mkdtemp(), f"p.{kind}")
    path.with_name("p.mrcs").write_bytes(_VOLUME)
    warnings.simplefilter("ignore")
    warnings.simplefilter("error", RuntimeWarning)
    faults = set()

    def read(content: bytes) -> None:
        path.write_bytes(content)
        for reader in readers:
            try:
                with suppress(InputError):
                    reader(path)
            except Exception as error:
                place = str(
                    [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
                )
                if place not in faults:
                    faults.add(place)
                    (_OUT / f"{kind}-fault-{len(faults)}").write_bytes(content)
                    print(f"FAULT {len(faults)}", traceback.format_exc(), flush=True)

    words = path.with_name("words")
    words.write_text("".join(f'"{word}"\n' for word in _WORDS))
    limits = [f"-max_total_time={seconds}", "-rss_limit_mb=2048", "-timeout=20"]
    atheris.Setup([kind, str(corpus), f"-artifact_prefix={_OUT}/{kind}-", f"-dict={words}", *limits], read)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
