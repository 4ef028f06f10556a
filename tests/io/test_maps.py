import bz2
import gzip
import itertools
import tracemalloc

import mrcfile
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mrcfile.dtypes import HEADER_DTYPE
from PIL import Image

from orient_core.data import DensityMap
from orient_core.errors import InputError
from orient_core.io import read_map, write_map
from orient_core.io.mrc import open_mrc

TYPES = {0: "i1", 1: "i2", 2: "f4", 6: "u2", 12: "f2"}
BLOBS = [((0, 0, 0), 1.0), ((9, -5, 2), 0.7), ((-4, 8, -7), 0.5)]


def molecule(shape=(24, 24, 24), spacing=(2, 2, 2)):
    """Gaussians at fixed places in Å, about index n // 2."""
    axes = [(np.arange(n) - n // 2) * step for n, step in zip(shape, spacing, strict=True)]
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    return sum(100 * height * np.exp(-np.sum((grid - place) ** 2, axis=-1) / 30) for place, height in BLOBS)


WHOLE = molecule().round()


def mrc_bytes(data, mode=2, order="<", axes=(1, 2, 3), spacing=(2, 2, 2), dtype=None, **fields):
    """`data` is [z, y, x]; `axes` is (mapc, mapr, maps)."""
    header = np.zeros((), HEADER_DTYPE.newbyteorder(order))
    stored = data.transpose([3 - axis for axis in reversed(axes)])
    header["nz"], header["ny"], header["nx"] = stored.shape
    header["mz"], header["my"], header["mx"] = data.shape
    header["cella"] = tuple(np.multiply(data.shape, spacing)[::-1])
    header["mapc"], header["mapr"], header["maps"] = axes
    stamp = [0x44, 0x44, 0, 0] if order == "<" else [0x11, 0x11, 0, 0]
    usual = {"mode": mode, "cellb": (90, 90, 90), "ispg": 1, "map": b"MAP ", "machst": stamp}
    for name, value in (usual | fields).items():
        header[name] = value
    extended = b"x" * max(0, int(header["nsymbt"]))
    return header.tobytes() + extended + stored.astype(order + (dtype or TYPES.get(mode, "f4"))).tobytes()


@pytest.fixture
def read(tmp_path):
    def read(content, name="map.mrc", **options):
        (tmp_path / name).write_bytes(content)
        return read_map(tmp_path / name, **options)

    return read


@pytest.mark.parametrize("mode", TYPES)
@pytest.mark.parametrize("order", "<>")
def test_every_mode_byte_order_and_axis_order_gives_the_same_map(read, mode, order):
    for axes in itertools.permutations((1, 2, 3)):
        density = read(mrc_bytes(WHOLE, mode, order, axes, machst=[0] * 4, map=b""))
        np.testing.assert_array_equal(density.data, WHOLE)
        assert (density.voxel_size, density.notes) == (2, ())


@pytest.mark.parametrize(
    ("name", "content"),
    {
        "A.MAP.GZ": gzip.compress(mrc_bytes(WHOLE)),
        "a.ccp4.bz2": bz2.compress(mrc_bytes(WHOLE)),
        "packed.mrc": gzip.compress(mrc_bytes(WHOLE)),
        "unpacked.map.gz": mrc_bytes(WHOLE),
        "extended.mrc": mrc_bytes(WHOLE, nsymbt=163),
        "flagged stack.mrcs": mrc_bytes(WHOLE, ispg=0),
        "wrong stamp.mrc": mrc_bytes(WHOLE, order=">", machst=[0x44, 0x44, 0, 0]),
        "no axes.mrc": mrc_bytes(WHOLE, mapc=0, mapr=0, maps=0, cellb=(0, 0, 0)),
        "trailing.mrc": mrc_bytes(WHOLE) + bytes(100),
        "inverted.mrc": mrc_bytes(7 - WHOLE),
        "offset.mrc": mrc_bytes(WHOLE + 30_000, mode=6),
        "unsigned.mrc": mrc_bytes(WHOLE + 100, mode=0, dtype="u1", dmin=100, dmax=202),
    }.items(),
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_every_lossless_form_gives_the_same_map(read, name, content):
    np.testing.assert_array_equal(read(content, name).data, WHOLE)


@pytest.mark.parametrize("size", [0, 1])
def test_a_missing_voxel_size_is_unknown(read, size):
    assert read(mrc_bytes(WHOLE, spacing=(size,) * 3)).voxel_size is None


@pytest.mark.parametrize(
    ("shape", "spacing", "size", "voxel"),
    [
        ((48, 48, 48), (1.1, 1.1, 1.1), 24, 2.2),
        ((50, 50, 50), (1.1, 1.1, 1.1), 25, 2.2),
        ((51, 51, 51), (1.1, 1.1, 1.1), 24, 2.3375),
        ((21, 24, 22), (2, 2, 2), 24, 2),
        ((24, 25, 22), (2, 2, 2), 25, 2),
        ((24, 48, 30), (2, 1, 1.5), 48, 1),
    ],
)
def test_cropping_padding_and_resampling_keep_the_centre(read, shape, spacing, size, voxel):
    density = read(mrc_bytes(molecule(shape, spacing), axes=(3, 1, 2), spacing=spacing), max_size=size)
    assert density.voxel_size == pytest.approx(voxel)
    np.testing.assert_allclose(density.data, molecule((size,) * 3, (voxel,) * 3), atol=1)
    assert density.notes


def test_an_oblique_cell_is_squared(read):
    z, y, x = np.mgrid[-12:12, -12:12, -12:12]
    beta = np.radians(110)
    ball = np.exp(-((x + z * np.cos(beta)) ** 2 + y**2 + (z * np.sin(beta)) ** 2) / 12)
    squared = read(mrc_bytes(ball, cellb=(90, 110, 90))).data
    np.testing.assert_allclose(squared, np.exp(-(x**2 + y**2 + z**2) / 12), atol=0.01)


def damaged(content):
    return content[:-6] + bytes([content[-6] ^ 1]) + content[-5:]


@pytest.mark.parametrize(
    ("cause", "content"),
    [
        ("empty", b""),
        ("not an MRC file", b"<html>Not found</html>" * 100),
        ("not an MRC file", gzip.compress(bytes(10**6))),
        ("zip", b"PK\x03\x04" + bytes(2000)),
        ("Git LFS", b"version https://git-lfs.github.com/spec/v1\n"),
        ("cut short", mrc_bytes(WHOLE)[:-1]),
        ("cut short", mrc_bytes(WHOLE)[:500]),
        ("cut short", gzip.compress(mrc_bytes(WHOLE))[:-200]),
        ("cut short", bz2.compress(mrc_bytes(WHOLE)[:-4])),
        ("damaged", damaged(gzip.compress(mrc_bytes(WHOLE)))),
        ("damaged", mrc_bytes(WHOLE, nx=-24)),
        ("far more than its header", gzip.compress(mrc_bytes(WHOLE) + bytes(2**25), 1)),
        ("constant", mrc_bytes(0 * WHOLE + 3)),
        ("NaN", mrc_bytes(np.where(WHOLE > 99, np.nan, WHOLE))),
        ("complex", mrc_bytes(WHOLE, mode=4)),
        ("single image", mrc_bytes(WHOLE[12:13])),
        ("stack of 60", mrc_bytes(np.random.default_rng(0).normal(size=(60, 24, 24)) + WHOLE[12])),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_with_its_cause(read, cause, content):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="no file 'absent"):
        read_map(tmp_path / "absent.mrc")
    with pytest.raises(InputError, match="folder"):
        read_map(tmp_path)


@pytest.mark.parametrize(
    ("pack", "cause"), [(bytes, "claims"), (gzip.compress, "claims"), (bz2.compress, "limit")]
)
def test_a_huge_claim_is_refused_before_memory_is_spent(read, pack, cause):
    content = pack(mrc_bytes(WHOLE, nx=2000, ny=2000, nz=2000))
    tracemalloc.start()
    with pytest.raises(InputError, match=cause):
        read(content)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**23


@given(st.dictionaries(st.integers(0, 23), st.binary(min_size=4, max_size=4), min_size=1, max_size=3))
def test_any_header_gives_a_finite_cube_or_a_message(tmp_path_factory, words):
    content = bytearray(mrc_bytes(WHOLE))
    for index, word in words.items():
        content[4 * index : 4 * index + 4] = word
    path = tmp_path_factory.mktemp("fuzz") / "map.mrc"
    path.write_bytes(content)
    try:
        data = read_map(path, 32).data
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert len(set(data.shape)) == 1 and np.isfinite(data).all()


def test_a_written_map_is_valid_and_reads_back(tmp_path):
    write_map(tmp_path / "out.mrc", DensityMap(WHOLE.astype(np.float32), 1.7))
    assert mrcfile.validate(tmp_path / "out.mrc")
    again = read_map(tmp_path / "out.mrc")
    np.testing.assert_array_equal(again.data, WHOLE)
    assert again.voxel_size == 1.7
    with pytest.raises(InputError, match="Cannot write"):
        write_map(tmp_path / "absent" / "out.mrc", again)


NOISE = np.random.default_rng(0).normal(0, 1, WHOLE.shape)
BYTES = {
    "unsigned map": ("u1", WHOLE * 2.4),
    "unsigned noise": ("u1", 128 + 35 * NOISE),
    "unsigned with few bright pixels": ("u1", 70 + 20 * NOISE),
    "signed map": ("i1", WHOLE * 2.4 - 125),
    "signed noise": ("i1", 45 * NOISE),
    "signed with few dark pixels": ("i1", 50 + 20 * NOISE),
    "signed over all levels": ("i1", np.random.default_rng(0).integers(-128, 128, WHOLE.shape)),
    "signed mask": ("i1", np.where(WHOLE > 20, 127, -128)),
}


@pytest.mark.parametrize("kind", BYTES)
@pytest.mark.parametrize("stated", [(0, 0), (-128, 127)])
def test_bytes_do_not_wrap_around_whatever_range_the_header_states(tmp_path, kind, stated):
    dtype, values = BYTES[kind]
    values = values.clip(np.iinfo(dtype).min, np.iinfo(dtype).max).astype(dtype)
    (tmp_path / "a.mrc").write_bytes(mrc_bytes(values, mode=0, dtype=dtype, dmin=stated[0], dmax=stated[1]))
    np.testing.assert_array_equal(list(open_mrc(tmp_path / "a.mrc").sections(range(24))), values)


def test_of_a_stack_of_volumes_the_first_is_used(tmp_path):
    mrcfile.write(tmp_path / "a.mrc", np.stack([WHOLE, WHOLE.T]).astype("f4"), voxel_size=2)
    found = read_map(tmp_path / "a.mrc")
    np.testing.assert_array_equal(found.data, WHOLE)
    assert found.voxel_size == 2 and "stack of 2 volumes" in found.notes[0]


@pytest.mark.parametrize("kind", ["SPIDER", "TIFF"])
def test_another_format_is_named_and_not_called_cut_short(tmp_path, kind):
    Image.fromarray(WHOLE[12].astype("f4")).save(tmp_path / "a", kind)
    with pytest.raises(InputError, match=f"not an MRC file, but {kind}: convert"):
        read_map(tmp_path / "a")
