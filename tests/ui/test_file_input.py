"""Files that are uploaded one after another."""

from pathlib import Path

import pytest
from streamlit.testing.v1 import AppTest

FILES = {
    "a.star": b"data_\nloop_\n_rlnImageName\n1@Extract/one.mrcs\n1@Extract/two.mrcs\n",
    "b.star": b"data_\nloop_\n_rlnImageName\n2@one.mrcs\n",
    "J1_passthrough_particles.cs": b"J1/one.mrcs",
    "job.csg": b"metafile: '>J1.cs'",
}


def page():
    import streamlit as st

    from orient_core.io import POSE_SUFFIXES
    from orient_ui.panels.file_input import file_input

    st.session_state["given"] = file_input("Images", "data", POSE_SUFFIXES, "")


def upload(app, names):
    app.file_uploader[0].set_value(
        [(name, FILES.get(name, b"x"), "text/plain") for name in names.split()]
    ).run()
    return app.session_state["given"] and Path(app.session_state["given"])


@pytest.mark.parametrize(
    ("uploads", "expected"),
    [
        (["a.star", "one.mrcs", "two.mrcs"], "a.star one.mrcs two.mrcs"),
        (["one.mrcs", "b.star"], "b.star one.mrcs"),
        (["a.star one.mrcs", "b.star"], "b.star"),
        (["a.star one.mrcs", "other.mrcs"], "other.mrcs"),
        (["one.mrcs", "two.mrcs"], "two.mrcs"),
        (["run.par", "run.mrc"], "run.par run.mrc"),
        (["J1.cs", "J1_passthrough_particles.cs", "one.mrcs"], "J1.cs J1_passthrough_particles.cs one.mrcs"),
        (["job.csg", "J1.cs"], "job.csg J1.cs"),
    ],
)
def test_a_later_upload_joins_the_table_that_needs_it_or_else_replaces_it(uploads, expected):
    app = AppTest.from_function(page).run()
    for names in uploads:
        main = upload(app, names)
    assert main.name == expected.split()[0]
    assert {path.name for path in main.parent.iterdir()} == set(expected.split())
    assert app.caption[0].value.replace("\\", "").startswith(f"Using **{main.name}**")


def test_a_refused_upload_leaves_the_file_in_place_and_its_error_goes_with_the_next():
    app = AppTest.from_function(page).run()
    upload(app, "one.mrcs")
    assert upload(app, "x.star y.star").name == "one.mrcs"
    assert "Several files" in app.run().error[0].value
    app.text_input[0].set_value("'typed.star'").run()
    assert app.session_state["given"] == "typed.star" and not app.error
    assert upload(app, "b.star").name == "b.star" and app.text_input[0].value == ""
    assert app.button[0].click().run().session_state["given"] is None
