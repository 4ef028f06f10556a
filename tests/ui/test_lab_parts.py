import base64
import json
import socket
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import plotly.graph_objects as go
import pytest
from hypothesis import given
from hypothesis import strategies as some

from orient_core.errors import InputError
from orient_core.geometry.sphere import fibonacci_sphere
from orient_core.settings import SPECS, Settings
from orient_core.solvers.driver import TracePoint
from orient_core.solvers.registry import SOLVERS
from orient_ui import theme
from orient_ui.figures.curves import Curve, curves_figure, error_histogram
from orient_ui.figures.encoding import encode
from orient_ui.figures.images import image_strips
from orient_ui.figures.mollweide import mollweide_figure
from orient_ui.lab.draft import EMDB, UPLOAD, Draft
from orient_ui.lab.form import Incomplete, as_controls_give, drafted_settings
from orient_ui.links import lab_link, read_link
from orient_ui.presets import load_presets
from orient_ui.shell import launch

TRACE = [TracePoint("solve" if n < 4 else "refine", n, n / 10, 10.0**-n, 1.0) for n in range(6)]


@given(
    snr=some.floats(1e-6, 1e9),
    seed=some.integers(0, 2**32 - 1),
    rate=some.none() | some.floats(1e-9, 1),
    name=some.sampled_from(["motor", "my maps/a&b=#1 100%+é.mrc"]),
)
def test_a_link_spells_out_every_setting_and_reads_back_exactly(snr, seed, rate, name):
    settings = Settings(snr=snr, seed=seed, detection_rate=rate, map=name)
    query = dict(parse_qsl(urlsplit(lab_link(settings)).query, keep_blank_values=True))
    assert query.keys() == SPECS.keys()
    assert read_link(query | {"utm_source": "mail"}) == settings


def test_the_controls_give_back_the_settings_put_in_them():
    others = [
        Settings(),
        Settings(k=500),
        Settings(map="EMD-1832"),
        Settings(images="a.star", k=9, exclude=[2]),
    ]
    for settings in [*others, *(preset.settings for preset in load_presets().values())]:
        assert as_controls_give(settings) == settings


def test_greyed_out_controls_have_no_say():
    values = dict(Draft()) | {
        "denoise": "vdm",
        "detector": "?",
        "by_hand": True,
        "rate": "1/4",
        "images": "old.mrcs",
    }
    assert drafted_settings(values) == Settings(detection_rate=0.25)


@pytest.mark.parametrize("typed", ["1832", " emd_1832 ", "EMD-1832"])
def test_an_emdb_entry_may_be_typed_loosely(typed):
    assert drafted_settings(dict(Draft()) | {"source": EMDB, "emdb": typed}).map == "EMD-1832"


def test_a_missing_upload_is_asked_for():
    with pytest.raises(Incomplete, match="Upload a map"):
        drafted_settings(dict(Draft()) | {"source": UPLOAD, "upload": None})


def test_each_solver_has_its_own_colour_and_a_new_one_gets_one():
    assert len({theme.solver_colour(name) for name in [*SOLVERS, "new"]}) == len(SOLVERS) + 1


def test_arrays_and_gaps_survive_encoding():
    values = np.arange(80, dtype=np.int64).reshape(8, 10).T
    found = json.loads(encode({"z": values, "y": [1.0, float("nan"), np.float32("inf")]}))
    assert found["y"] == [1.0, None, None] and found["z"]["shape"] == "10,8"
    assert np.array_equal(np.frombuffer(base64.b64decode(found["z"]["bdata"]), "<f8"), values.ravel())


def test_figures_keep_to_plotlys_schema():
    for figure in (
        mollweide_figure({"a": fibonacci_sphere(50), "b": None}),
        curves_figure([Curve("a", TRACE, theme.BLUE), Curve("b", TRACE, theme.RED)], bound=1e-6),
        curves_figure([Curve("empty", [], theme.BLUE)]),
        error_histogram(np.array([0.0, 3.0, 180.0]), theme.BLUE),
        image_strips({"flat": np.zeros((2, 8, 8))}),
    ):
        text = encode(figure)
        for token in (theme.MUTED, theme.GRID, theme.BACKGROUND):
            text = text.replace(token, "grey")
        assert go.Figure(json.loads(text)).data


def test_panels_share_a_scale_on_which_even_views_stay_visible():
    cluster = fibonacci_sphere(3000)[:300]
    figure = mollweide_figure({"even": fibonacci_sphere(300), "cap": cluster})
    even, cap = (trace for trace in figure["data"] if trace["type"] == "heatmap")
    scale = figure["layout"]["coloraxis"]
    assert even["coloraxis"] == cap["coloraxis"]
    assert (scale["cmax"], scale["colorbar"]["ticktext"][-1]) == (3, "≥ 3")
    alone = mollweide_figure({"cap": cluster})["layout"]["coloraxis"]
    assert alone["cmax"] >= 0.95 * np.nanmax(cap["z"]) > 4 * np.nanmax(even["z"])


def test_refinement_and_the_bound_are_marked():
    layout = curves_figure([Curve("a", TRACE, theme.BLUE)], x="seconds", bound=1e-7)["layout"]
    band, bound = layout["shapes"]
    assert (band["x0"], band["x1"], bound["y0"]) == (0.3, 0.5, 1e-7)
    assert layout["yaxis"]["range"][0] < -7


def test_the_histogram_counts_every_image():
    assert error_histogram(np.array([0.0, 1e-9, 3.0, 180.0]), theme.BLUE)["data"][0]["y"].sum() == 4


def test_only_a_loopback_host_is_private():
    assert all(map(launch.is_loopback, ["127.0.0.1", "::1", "LocalHost"]))
    assert not any(map(launch.is_loopback, ["0.0.0.0", "::", "192.0.2.1", "lecture-hall", ""]))


def test_the_launcher_refuses_a_taken_port_and_a_missing_folder(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="another --port"):
        launch.free_port("127.0.0.1", taken.getsockname()[1])
    with pytest.raises(InputError, match="--maps"):
        launch.launch(None, "127.0.0.1", tmp_path / "absent", open_browser=False)
