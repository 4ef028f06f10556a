import mrcfile
import numpy as np
import pytest
import starfile

from orient_core.errors import InputError
from orient_core.io import read_poses, star_text, write_poses
from orient_core.prepare import choose_rows, count_images, load_stack


def write_stack(path, images, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    with mrcfile.new(path, np.asarray(images, np.float32), **options) as file:
        file.voxel_size = 4.0
    return path


def write_table(path, names, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = [" ".join(map(str, row)) for row in zip(names, *columns.values(), strict=True)]
    path.write_text("\n".join(["data_", "loop_", "_rlnImageName", *(f"_{name}" for name in columns), *rows]))
    return path


def names(file, numbers=(1, 2, 3)):
    return [f"{number}@{file}" for number in numbers]


@pytest.fixture
def images(simulate):
    return simulate(20, 33)[1]


def assert_same(stack, images):
    np.testing.assert_allclose(stack.images, images, atol=0.01 * images.std())


@pytest.mark.parametrize("compression", [None, "gzip", "bzip2"])
def test_a_subset_is_in_file_order_and_reads_nothing_else(tmp_path, images, compression):
    images[4] = np.nan
    with pytest.warns(RuntimeWarning):
        path = write_stack(tmp_path / "a.mrc", images, compression=compression)
    stack = load_stack(path, k=8, exclude=[4, 5], rng=np.random.default_rng(1))
    assert count_images(path) == 20 and stack.pixel_size == 4
    assert len(stack) == 8 and (np.diff(stack.ids) > 0).all() and not {4, 5} & set(stack.ids)
    assert_same(stack, images[stack.ids])
    assert not any("NaN" in note for note in stack.notes)
    whole = load_stack(path)
    assert 4 not in whole.ids and len(whole) == 19 and any("NaN" in note for note in whole.notes)


def test_unticking_an_image_keeps_the_rest_of_the_draw():
    first = choose_rows(100, 10, (), np.random.default_rng(0), "a")
    second = choose_rows(100, 10, first[:1], np.random.default_rng(0), "a")
    assert set(first) - set(second) == {first[0]}


@pytest.mark.parametrize(
    ("count", "exclude", "cause"),
    [(200_001, (), "set K"), (2, (), "at least 3"), (4, (0, 1), "2 images left"), (9, (9,), "images 0 to 8")],
)
def test_too_many_or_too_few_images_are_refused(count, exclude, cause):
    with pytest.raises(InputError, match=cause):
        choose_rows(count, None, exclude, np.random.default_rng(0), "a")


def test_tiny_images_are_refused_before_they_are_counted(tmp_path):
    with pytest.raises(InputError, match="2 pixels wide"):
        count_images(write_stack(tmp_path / "a.mrcs", np.ones((1000, 2, 2))))


def test_blank_classes_are_left_out_and_oblong_images_cropped(tmp_path, images):
    images[3] = 0
    stack = load_stack(write_stack(tmp_path / "a.mrcs", np.pad(images, [(0, 0), (0, 0), (4, 4)])))
    assert 3 not in stack.ids and len(stack.metadata) == 19
    assert_same(stack, images[stack.ids])


def test_a_table_finds_stacks_from_the_project_folder_or_beside_it(tmp_path, images):
    write_stack(tmp_path / "Extract/job1/a.mrcs", images[:10])
    write_stack(tmp_path / "Refine/job2/b.mrcs", images[10:])
    listed = ["9@Extract/job1/a.mrcs", r"002@C:\old\b.mrcs", "1@Extract/job1/a.mrcs", "4@/gone/b.mrcs"]
    table = tmp_path / "Refine/job2/run.star"
    assert_same(load_stack(write_table(table, listed[:3])), images[[8, 11, 0]])
    with pytest.raises(InputError, match="several folders hold"):
        load_stack(write_table(table, listed))


@pytest.mark.parametrize(
    ("listed", "cause"),
    [
        (names("a.mrcs", (1, 2, 21)), "line 6: there is no image 21"),
        (names("a.mrcs", (0, 1, 2)), "line 4: there is no image 0"),
        (names("absent.mrcs"), "'absent.mrcs' was not found"),
    ],
)
def test_a_table_that_does_not_fit_its_stacks_is_refused(tmp_path, images, listed, cause):
    write_stack(tmp_path / "a.mrcs", images)
    with pytest.raises(InputError, match=cause):
        load_stack(write_table(tmp_path / "p.star", listed))


@pytest.mark.parametrize("file", ["../private.mrcs", "private.mrcs", "{absolute}", "link.mrcs"])
def test_a_confined_table_reads_nothing_outside_its_folder(tmp_path, images, monkeypatch, file):
    private = write_stack(tmp_path / "private.mrcs", images)
    table = write_table(tmp_path / "upload/p.star", names(file.format(absolute=private)))
    (table.parent / "link.mrcs").symlink_to(private)
    assert len(load_stack(table)) == 3
    with pytest.raises(InputError, match="not found"):
        load_stack(table, root=table.parent)
    monkeypatch.setenv("ORIENTLAB_CONFINE", "1")
    with pytest.raises(InputError, match="not found"):
        load_stack(table)


def test_an_export_keeps_rows_columns_and_names_with_origins_in_the_inputs_pixels(tmp_path, simulate):
    rotations, images, imaging = simulate(20, 192, shift=6)
    write_stack(tmp_path / "a.mrcs", images)
    listed, (x, y) = names("a.mrcs", range(1, 21)), -imaging.shifts.T
    table = write_table(
        tmp_path / "p.star", listed, mine=[f"n{i}" for i in range(20)], rlnOriginX=x, rlnOriginY=y
    )
    stack = load_stack(table, exclude=[0])
    write_poses(tmp_path / "out.star", rotations[1:], stack, shifts=np.tile([2.0, 0.0], (19, 1)))
    out = starfile.read(tmp_path / "out.star")
    particles = out["particles"]
    assert particles["rlnImageName"].tolist() == listed[1:] and particles["mine"][0] == "n1"
    np.testing.assert_allclose(particles[["rlnOriginX", "rlnOriginY"]].T, [x[1:] - 3, y[1:]], atol=1e-5)
    np.testing.assert_allclose(particles["rlnOriginYAngst"], 4 * y[1:], atol=1e-5)
    assert out["optics"][["rlnImageSize", "rlnImagePixelSize"]].values.tolist() == [[192, 4]]
    np.testing.assert_allclose(read_poses(tmp_path / "out.star").rotations, rotations[1:], atol=1e-7)


def test_the_poses_of_a_plain_stack_can_be_run_again(tmp_path, simulate):
    rotations, images, _ = simulate(20, 33)
    stack = load_stack(write_stack(tmp_path / "my data/a b.mrcs", images), k=5)
    write_poses(tmp_path / "out.star", rotations[:5], stack)
    assert_same(load_stack(tmp_path / "out.star"), images[stack.ids])
    download = star_text(rotations[:5], stack, rows=np.array([2]))
    assert download.count("@") == 1 and f'"{stack.ids[2] + 1:06}@a b.mrcs"' in download
