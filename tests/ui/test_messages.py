import re

import pytest

from orient_core import InputError, Settings
from orient_core.settings import SPECS
from orient_ui.shell.messages import with_labels


@pytest.mark.parametrize("name", SPECS)
def test_a_bad_value_is_blamed_on_the_label_of_its_control(name):
    with pytest.raises(InputError) as refusal:
        Settings(**{name: object()})
    assert re.match(f"{re.escape(SPECS[name].label)} must be", with_labels(str(refusal.value)))


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("On a shared server k is at most 5; got 9.", "On a shared server K is at most 5; got 9."),
        (
            "classes are found by refinement: switch on refine too.",
            "Classes are found by refinement: switch on Refine too.",
        ),
        ("There is no file 'my k n_theta': check the map and its step.", None),
        ("In data/k and n_theta.star, try --junk_kind or seed=3.", None),
        ("Unknown setting 'rate': did you mean detection_rate?", None),
    ],
)
def test_plain_words_and_a_users_text_stay_as_they_are(message, shown):
    assert with_labels(message) == (shown or message)
