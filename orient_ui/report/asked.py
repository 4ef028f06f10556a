"""What the user asks about a subject beyond its diagnosis. The page, the command and the report share it."""

from pathlib import Path
from typing import NamedTuple

from orient_core.diagnose import Diagnosis
from orient_ui.report.labels import Labels
from orient_ui.report.side_by_side import SideBySide
from orient_ui.report.subject import Subject


class Asked(NamedTuple):
    split: str | None = None
    """What the parts that stand side by side are told apart by."""
    rebalance: float | None = None
    """In per cent."""
    compared: Subject | None = None
    """Other poses of the same particles."""
    grids: SideBySide | None = None
    labels: Labels = Labels()

    def flags(self, subject: Subject) -> list[str | Path]:
        """Those of `orientlab diagnose`."""
        words: list[str | Path] = []
        if subject.part_name:
            words += ["--split", subject.part_name[0], "--part", subject.part_name[1]]
        elif self.split:
            words += ["--split", self.split]
        if self.rebalance is not None:
            words += ["--rebalance", f"{self.rebalance:g}"]
        if self.compared and self.compared.path:
            words += ["--compare", self.compared.path]
        return [*words, *self.labels.flags()]


NOTHING = Asked()


def brief_text(diagnosis: Diagnosis) -> str:
    coverage = diagnosis.coverage
    impact = diagnosis.told_impact
    if impact is None:
        return f"{coverage.k:,} poses, {coverage.verdict}"
    tilt = f", tilt to {impact.tilt_deg}°" if impact.tilt_deg else ""
    return (
        f"{coverage.k:,} poses, {coverage.verdict}, SCF* {coverage.scf_star:.2f}, impact {impact.level}{tilt}"
    )


def rebalanced_text(subject: Subject, percent: float) -> str:
    after = brief_text(subject.after_rebalancing(percent).diagnosis)
    return f"Dropping {percent:g}% from the commonest views leaves {after}."
