"""A run as a table with a row for each image."""

from typing import Any

import numpy as np
import pandas as pd

from orient_core.errors import InputError
from orient_core.io.poses import to_euler
from orient_core.pipeline.result import Result
from orient_core.pipeline.tables import image_names


def particle_table(result: Result) -> pd.DataFrame:
    rotations, stack, sorting, averages = result.rotations, result.stack, result.sorting, result.averages
    if rotations is None:
        raise InputError("This run has no poses yet: let it reach the solver.")
    columns: dict[str, Any] = {}
    if names := image_names(result):
        columns["image"] = names
    columns |= zip(("rot_deg", "tilt_deg", "psi_deg"), to_euler(rotations).T, strict=True)
    columns |= zip(("view_x", "view_y", "view_z"), rotations[:, :, 2].T, strict=True)
    if result.shifts is not None:
        columns |= zip(("shift_x", "shift_y"), result.shifts.T, strict=True)
    if averages:
        classes = averages.classes
        # The 2D classes cover all images, also those that `keep_averages` left out of the run.
        chosen = classes if len(classes) == len(rotations) else classes[averages.kept[classes - 1]]
        columns["class_2d"] = chosen
    if sorting:
        columns["class"] = sorting.classes
        columns["kept"] = sorting.classes > 0
        columns["probability"] = sorting.probability
        columns["fit"] = sorting.fit
        columns["half"] = sorting.halves
    if registration := result.registration():
        columns["error_deg"] = registration.errors_deg
    rows = np.arange(len(rotations)) if stack is None or stack.rows is None else stack.rows
    return pd.DataFrame(columns, pd.Index(rows, name="row"))
