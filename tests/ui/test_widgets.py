"""Bound widgets, against a stand-in for one of Streamlit's."""

import pytest

from orient_ui.shell import widgets


@pytest.fixture
def draw(monkeypatch):
    """Draws a choice, and returns a function by which the browser reports it, and its first value."""
    state, drawn = {}, {}
    monkeypatch.setattr(widgets.st, "session_state", state)

    def segmented_control(label, **options):
        drawn.update(options)

    def draw(values, key, options):
        widgets.bound(segmented_control, "Curve", values, "curve", key, options=options)
        own = dict(drawn)
        return lambda value: state.update({own["key"]: value}) or own["on_change"](), own["default"]

    return draw


def test_a_widget_that_has_gone_cannot_bring_its_value_back(draw):
    values = {"curve": "mse"}
    report_old, _ = draw(values, "old", ["mse", "cost"])
    values["curve"] = "cost"
    report_new, _ = draw(values, "new", ["cost", "theta"])
    report_old("mse")
    assert values == {"curve": "cost"}
    report_new("theta")
    assert values == {"curve": "theta"}


def test_a_value_that_is_no_longer_offered_is_not_selected(draw):
    assert draw({"curve": "mse"}, "one", ["cost"])[1] is None
    assert draw({"curve": ["mse", "cost"]}, "many", ["cost"])[1] == ["cost"]
