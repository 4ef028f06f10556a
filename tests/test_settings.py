import pytest
from hypothesis import given
from hypothesis import strategies as st

from orient_core import InputError, Settings
from orient_core.settings import SPECS


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"k": 2}, "k must be a whole number from 3 to 200,000, or to 1,000,000 with refine; got 2"),
        ({"k": 200_001}, "200,000"),
        ({"k": 10.5}, "whole number"),
        ({"k": 10**5000}, "whole number"),
        ({"n_theta": 361}, "even"),
        ({"snr": 0}, "snr"),
        ({"snr": "1/0"}, "snr"),
        ({"snr": "nan"}, "snr"),
        ({"snr": True}, "snr"),
        ({"detection_rate": 0}, "above 0"),
        ({"detection_rate": 1.1}, "at most 1"),
        ({"rho": 0}, "rho"),
        ({"alpha": 0.5}, "from 2/3 to 1"),
        ({"seed": -1}, "seed"),
        ({"solver": "magic"}, "resync-bsgd"),
        ({"solvr": "eig"}, "did you mean solver"),
        ({"images": "a.mrcs", "lines": "b.npy"}, "not both"),
        ({"images": "a.mrcs", "detection_rate": 0.5}, "synthetic"),
        ({"truth": "a.star"}, "truth"),
        ({"lines": "b.npy", "refine": True}, "needs images"),
        ({"k": 20_000, "box": 512}, "GiB"),
        ({"k": 6000, "solver": "sdr-admm"}, "at most 5,000"),
    ],
)
def test_a_bad_value_is_named(values, cause):
    with pytest.raises(InputError, match=cause):
        Settings.from_mapping(values)


def test_text_is_read_as_people_write_it():
    settings = Settings.from_mapping(
        {
            "snr": " 1 / 32 ",
            "K": "1e3",
            "alpha": "0.666",
            "Solver": "ReSync",
            "n-theta": "72",
            "refine": "True",
        }
    )
    assert settings == Settings(snr=1 / 32, k=1000, solver="resync", n_theta=72, refine=True)


@given(st.floats(1e-6, 1e9), st.floats(1e-9, 1), st.integers(0, 2**32 - 1), st.lists(st.integers(0, 999)))
def test_settings_survive_text_exactly(snr, rho, seed, exclude):
    settings = Settings(snr=snr, rho=rho, seed=seed, exclude=exclude, images="my stack.mrcs")
    assert Settings.from_mapping(settings.to_text()) == settings


@given(st.sampled_from(list(SPECS)), st.one_of(st.text(), st.floats(), st.none(), st.lists(st.text())))
def test_any_value_is_taken_or_refused_on_one_line(name, value):
    try:
        settings = Settings(**{name: value})
    except InputError as error:
        assert len(str(error).splitlines()) == 1
    else:
        assert Settings.from_mapping(settings.to_text()) == settings
