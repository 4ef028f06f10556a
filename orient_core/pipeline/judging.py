"""A score for a run that has no truth."""

import numpy as np

from orient_core.analysis.result import Result
from orient_core.diagnose.line_evidence import measure_breadth, weigh_lines
from orient_core.errors import InputError
from orient_core.geometry.symmetry import IDENTITY, point_group
from orient_core.lines.blocks import one_deal
from orient_core.refine.fit import left_out_gain
from orient_core.runtime.arguments import as_instance

# About half of that of even views, so that a real preference is not counted as a collapse.
_AMPLE_BREADTH = 0.3


def blind_fit(result: Result) -> float:
    """Score a run without a truth, in a way that collapsed views cannot win. Higher is better.

    Args:
        result: A run that has poses.

    Returns:
        With images, the nats by which an image is explained by the map of the others, at the run's poses.
        With lines alone, the share of them that agree with the poses beyond chance. Both are lowered as the
        views collapse. Scores compare between runs on the same data.

    Raises:
        InputError: The run has no poses, or no longer has its images or lines.
    """
    result = as_instance(result, "result", Result).sampled()
    if result.rotations is None or (result.stack is None and result.lines is None):
        raise InputError("This run has no poses, or neither images nor lines to judge them by: run it again.")
    if result.stack is None:
        assert result.lines is not None
        block = one_deal(result.lines)[0]
        lines = weigh_lines(block.lines, result.rotations[block.rows], result.settings.n_theta)
        # Collapsed views meet many wrong lines, but those run one way in each image and so fix no pose.
        spread = min(lines.grip, 1) * min(lines.breadth / _AMPLE_BREADTH, 1)
        return lines.agreement * (1 - 1 / max(lines.lift, 1)) * max(spread, 0)
    classes = result.sorting.nearest if result.sorting else np.ones(len(result.rotations), int)
    groups = [point_group(each.grounds.symmetry) for each in result.classes] or [IDENTITY]
    gain = left_out_gain(result.stack, result.rotations, result.shifts, classes, groups)
    if result.diagnosis and result.diagnosis.trust == "reliable":
        return gain
    # Collapsed poses still align the images in their plane, and that average beats a poor map.
    breadth = measure_breadth(result.rotations)
    return gain * float(np.clip(breadth / _AMPLE_BREADTH, 0, 1))
