"""The settings that stand for a choice on a result: the images to keep, the hand and the cut."""

import numpy as np
import pytest

from orient_core import InputError, Settings, run
from orient_core.pipeline.hand import flip_run
from orient_core.storage.saved_run import load_run, run_bytes

SMALL = Settings(k=24, box=16, snr=4, solver="eig", n_theta=24)


@pytest.mark.parametrize("changes", [{}, {"detection_rate": 0.9}], ids=["images", "synthetic lines"])
def test_kept_images_are_those_of_the_whole_simulation_and_keep_their_numbers_when_saved(changes):
    some = run(SMALL, keep_images="2,5-9,23", **changes)
    ids = [2, 5, 6, 7, 8, 9, 23]
    np.testing.assert_array_equal(some.truth, run(SMALL, **changes).truth[ids])
    assert load_run(run_bytes(some)).particles().index.tolist() == ids


@pytest.mark.parametrize("kept", ["1,2", "1-24"])
def test_too_few_images_or_one_past_the_end_are_refused(kept):
    with pytest.raises(InputError, match="at least 3 of the images 0 to 23"):
        run(SMALL, keep_images=kept)


def test_a_run_in_the_other_hand_is_the_flipped_run():
    asked = run(SMALL, flip_hand=True)
    flipped = flip_run(run(SMALL))
    assert asked.flipped and asked.settings == flipped.settings
    np.testing.assert_array_equal(asked.rotations, flipped.rotations)
    assert flip_run(asked).settings == SMALL
