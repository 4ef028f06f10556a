"""Several data sets, or the parts of one, beside each other: their views, their scores and a sentence."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from os.path import commonprefix
from pathlib import Path

from orient_core.diagnose import Diagnosis
from orient_core.diagnose.grids import choose_grid
from orient_ui.figures import Figure
from orient_ui.report.subject import Subject, is_upload

MOST_SHOWN = 12
_HEADINGS = ("", "Poses", "Symmetry", "Taken at", "Coverage", "SCF*", "Impact", "Trust", "Tilt to use")

_ACROSS = 3
_LONGEST_TITLE = 20


@dataclass(frozen=True, eq=False)
class SideBySide:
    members: Mapping[str, Subject]
    sentence: str

    @classmethod
    def of_grids(cls, subjects: Sequence[Subject], names: Sequence[str] = ()) -> "SideBySide":
        members = dict(zip(names or _distinct_names(subjects), subjects, strict=True))
        return cls(members, choose_grid({name: each.diagnosis for name, each in members.items()}))

    @classmethod
    def of_parts(cls, subject: Subject, by: str) -> "SideBySide":
        members = {
            each.part_title: each for each in (subject.narrowed(by, name) for name in subject.parts(by))
        }
        kind = by.replace("-", " ")
        if subject.varies(by):
            sentence = f"The views differ from one {kind} to another, by more than chance explains."
        else:
            sentence = f"The views do not differ from one {kind} to another by more than chance explains."
        # Joined files keep each grid or session in an optics group of its own.
        if by == "optics-group" and subject.varies(by):
            sentence += " " + choose_grid({name: each.diagnosis for name, each in members.items()})
        return cls(members, sentence)

    @property
    def shown(self) -> dict[str, Subject]:
        """The largest members, in their own order."""
        largest = sorted(self.members, key=lambda name: -len(self.members[name].judged))[:MOST_SHOWN]
        return {name: each for name, each in self.members.items() if name in largest}

    @property
    def caption(self) -> str:
        if len(self.members) <= MOST_SHOWN:
            return self.sentence
        return f"{self.sentence} These are the {MOST_SHOWN} largest of {len(self.members)} parts."

    @property
    def figure_rows(self) -> int:
        return -(-len(self.shown) // _ACROSS)

    def table(self) -> list[tuple[str, ...]]:
        """The headings, and a row for each."""
        rows = [_HEADINGS, *((name, *_cells(each.diagnosis)) for name, each in self.shown.items())]
        if self._are_parts:
            # Parts share these with the whole.
            kept = [place for place, name in enumerate(_HEADINGS) if name not in ("Symmetry", "Trust")]
            return [tuple(row[place] for place in kept) for row in rows]
        return rows

    @property
    def _are_parts(self) -> bool:
        return all(each.part_name for each in self.members.values())

    def figure(self) -> Figure:
        """On one colour scale."""
        from orient_ui.figures.mollweide import mollweide_figure

        titles = _titles(list(self.shown))
        panels = {title: each.counted_views for title, each in zip(titles, self.shown.values(), strict=True)}
        return mollweide_figure(panels, points=False, columns=min(len(panels), _ACROSS))


def _titles(names: list[str]) -> list[str]:
    """Long names are cut to where they differ, and numbered as the table's rows."""
    if max(map(len, names)) > _LONGEST_TITLE:
        start = max(len(commonprefix(names)) - _LONGEST_TITLE // 3, 0)  # noqa: RUF071  Names, not paths.
        cuts = (("…" if start else "") + name[start:] for name in names)
        short = (each if len(each) <= _LONGEST_TITLE else f"{each[: _LONGEST_TITLE - 1]}…" for each in cuts)
        names = [f"{place}: {each}" for place, each in enumerate(short, 1)]
    # Plotly reads markup in a title.
    return [escape(name, quote=False) for name in names]


def _cells(diagnosis: Diagnosis) -> tuple[str, ...]:
    coverage = diagnosis.coverage
    impact = diagnosis.told_impact
    stage = diagnosis.stage
    taken = "unknown" if stage.degrees is None else "mixed" if stage.mixed else f"{stage.degrees:.0f}°"
    return (
        f"{coverage.k:,}",
        coverage.symmetry,
        "level" if stage.degrees is not None and not stage.is_tilted else taken,
        coverage.verdict,
        f"{coverage.scf_star:.2f}" if coverage.is_known else "–",
        impact.level if impact else "–",
        diagnosis.trust or "not checked",
        "–" if impact is None else f"{impact.tilt_deg}°" if impact.tilt_deg else "none",
    )


def _distinct_names(subjects: Sequence[Subject]) -> list[str]:
    """Each job calls its poses alike, so as many folders are named as tell them apart."""
    parts = [
        each.path.absolute().parts if each.path and not is_upload(each.path) else (each.name,)
        for each in subjects
    ]
    depth = 1
    while len({own[-depth:] for own in parts}) < len(set(parts)):
        depth += 1
    names = [str(Path(*own[-depth:])) for own in parts]
    return [name if names.count(name) == 1 else f"{name} ({place})" for place, name in enumerate(names, 1)]
