"""Score poses against a truth that may hold junk, several species, and symmetry."""

from dataclasses import dataclass

import numpy as np

from orient_core.data import Array, Rotations
from orient_core.geometry.registration import Registration, register
from orient_core.geometry.rotations import flip_hand
from orient_core.geometry.symmetry import Group, point_group, turn_group


@dataclass(frozen=True, eq=False)
class Truth:
    rotations: Rotations
    classes: Array | None = None
    """(K,) each image's species, from 1; 0 where it has no true pose. None: one species, and all have one."""
    groups: tuple[Group, ...] = ()
    """The symmetry of each species in the truth's frame; empty when that is not known."""

    def rows(self, species: int) -> Array:
        return (
            np.arange(len(self.rotations) * (species == 1))
            if self.classes is None
            else np.flatnonzero(self.classes == species)
        )

    def group(self, estimate: Rotations, symmetry: str, species: int = 1) -> Group:
        """A species' group in the truth's frame: its known one, or else the one the estimate used."""
        if self.groups or symmetry == "C1":
            return self.groups[species - 1] if self.groups else point_group("C1")
        rows = self.rows(species)
        back = register(self.rotations[rows], estimate[rows], point_group(symmetry))
        group = turn_group(point_group(symmetry), back.turn.T)
        return flip_hand(group) if back.mirrored else group

    def register(self, estimate: Rotations, symmetry: str = "C1") -> Registration | None:
        """Each species on its own truth, with the first one's turn. Errors are NaN without a true pose."""
        labels = [1] if self.classes is None else np.unique(self.classes[self.classes > 0]).tolist()
        fits = [
            (
                rows := self.rows(label),
                register(estimate[rows], self.rotations[rows], self.group(estimate, symmetry, label)),
            )
            for label in labels
        ]
        if not fits:
            return None
        moved, errors = fits[0][1].apply(estimate), np.full(len(estimate), np.nan)
        for rows, fit in fits:
            moved[rows], errors[rows] = fit.rotations, fit.errors_deg
        error = np.average([fit.mse for _, fit in fits], weights=[len(rows) for rows, _ in fits])
        return Registration(
            moved,
            fits[0][1].mse if len(fits) == 1 else float(error),
            errors,
            fits[0][1].turn,
            fits[0][1].mirrored,
        )
