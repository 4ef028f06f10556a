"""A run or a diagnosis as one HTML file that prints well and needs no network."""

import json
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import jinja2
import plotly.offline
from scipy.spatial.transform import Rotation

from orient_core.analysis.result import Result
from orient_core.diagnose import answer
from orient_core.diagnose.answers import QUESTIONS, stage_text
from orient_core.runtime.parallel import map_batches
from orient_ui import theme
from orient_ui.figures import Figure
from orient_ui.figures.averages import gallery_figure
from orient_ui.figures.encoding import encode
from orient_ui.figures.images import picture_grid
from orient_ui.figures.maps import Molecule
from orient_ui.figures.molecule import fsc_figure
from orient_ui.figures.mollweide import mollweide_figure
from orient_ui.figures.solid import Solid, particle_share
from orient_ui.report import captions, figures, methods
from orient_ui.report.asked import NOTHING, Asked, rebalanced_text
from orient_ui.report.findings import finding_rows, resolution_text
from orient_ui.report.labels import Labels
from orient_ui.report.scores import trust_rows, view_rows
from orient_ui.report.side_by_side import SideBySide
from orient_ui.report.subject import Subject
from orient_ui.report.summary import grids_rows, headline, summary_rows

# In pixels: what fits between the margins of A4 and of Letter.
_WIDTH = 660
_ACROSS = 8
_SIDES = {"Along z": (0, 0), "Along y": (0, -90), "Along x": (90, -90)}
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("orient_ui.report", "."),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


class Plate(NamedTuple):
    figure: Figure
    caption: str
    height: int = 250

    def script_json(self) -> str:
        """The figure in the colours of paper, safe to stand inside a script element."""
        font = {"family": "system-ui, sans-serif", "size": 12}
        layout = self.figure["layout"] | {"width": _WIDTH, "height": self.height, "font": font}
        text = encode(self.figure | {"layout": layout, "config": {"staticPlot": True}})
        for name, ink in theme.ON_PAPER.items():
            text = text.replace(json.dumps(name), json.dumps(ink))
        return text.replace("<", "\\u003c")


class Table(NamedTuple):
    rows: Sequence[tuple[str, ...]]
    """A name and its values. Rows without a value are left out."""
    look: str = ""
    """A class of report.css."""


class Paragraph(NamedTuple):
    text: str


Part = Plate | Table | Paragraph
"""What report.html can show in a section."""
Section = tuple[str, Iterable[Part]]


def report_html(subject: Subject, asked: Asked = NOTHING) -> str:
    """The verdicts, the data, the figures and the methods, with whatever else was `asked`."""
    run = subject.result
    labels = asked.labels
    grids = asked.grids
    name = labels.sample or ", ".join(filter(None, (subject.name, subject.part_title)))
    sections = _of_grids(grids) if grids else _of_one(subject)
    sections += [
        ("Rebalancing", () if asked.rebalance is None else _rebalancing(subject, asked.rebalance)),
        ("The parts side by side", _beside(SideBySide.of_parts(subject, asked.split)) if asked.split else ()),
        ("Other poses of the same particles", _moves(subject, asked.compared) if asked.compared else ()),
    ]
    drawn = map_batches(lambda one: list(sections[one.start][1]), len(sections), 1)
    text = methods.methods_text(subject)
    usual_title = "Which grid?" if grids else f"Orientations of {name}" if run else f"The views in {name}"
    return _TEMPLATES.get_template("report.html").render(
        title=labels.title or usual_title,
        made=(run and run.created) or datetime.now(UTC),
        version=methods.version_of(subject),
        headline="" if grids else headline(subject.diagnosis),
        plotly=plotly.offline.get_plotlyjs(),
        summary=grids_rows(grids, labels) if grids else summary_rows(subject, labels),
        sections=[(heading, parts) for (heading, _), parts in zip(sections, drawn, strict=True)],
        methods=text,
        commands=methods.commands(subject, asked),
        references=methods.references(text),
    )


def _of_one(subject: Subject) -> list[Section]:
    run = subject.result
    return [
        ("The data", [Table(list(_data_rows(subject)))]),
        ("2D classes", _classes(run) if run else ()),
        ("The map", _maps(run) if run else ()),
        *zip(QUESTIONS, (_matter(subject), _why(subject), _remedy(subject)), strict=True),
        ("The scores", _scores(subject)),
    ]


def _of_grids(grids: SideBySide) -> list[Section]:
    beside: list[Part] = [Table(grids.table(), "wide"), _views_beside(grids)]
    each: list[Section] = [
        (name, [Table(summary_rows(grid, Labels())), *_why(grid), *_scores(grid)])
        for name, grid in grids.shown.items()
    ]
    return [("Side by side", beside), *each]


def _data_rows(subject: Subject) -> Iterator[tuple[str, str]]:
    run = subject.result
    diagnosis = subject.diagnosis
    impact = diagnosis.told_impact
    yield from ((each.title, each.text) for each in subject.found if not (run and each.name == "symmetry"))
    if run:
        yield from (row for row in finding_rows(run) if row[0] != "Groups tested")
        yield "MSE", "" if run.mse is None else f"{run.mse:.3g} against the true poses, where 0 is perfect"
    yield "Coverage", diagnosis.coverage.verdict
    yield "Impact", impact.level if impact else ""
    yield "Stage tilt", stage_text(diagnosis.stage) if impact and not diagnosis.tomography else ""
    yield "Notes", " ".join(subject.notes)


def _scores(subject: Subject) -> Iterator[Part]:
    rows = [*view_rows(subject.diagnosis), *trust_rows(subject.diagnosis.trust_scores)]
    cells = [(row.name, row.value, row.even, row.limit, row.meaning) for row in rows]
    if cells:
        yield Table([("Score", "Found", "Even views", "Of concern", "What it says"), *cells], "scores")


def _classes(result: Result) -> Iterator[Part]:
    if averages := result.averages:
        across = _ACROSS if len(averages) <= _ACROSS**2 else 2 * _ACROSS
        height = 24 + -(-len(averages) // across) * _WIDTH // across
        caption = (
            "The 2D class averages, the best first, each with its number of images. The search began from "
            "those in green frames."
        )
        yield Plate(gallery_figure(averages, averages.kept, across), caption, height)


def _maps(result: Result) -> Iterator[Part]:
    turns = [Rotation.from_euler("zx", angles, degrees=True).as_matrix() for angles in _SIDES.values()]
    for number, each in enumerate(result.classes, 1):
        if (found := each.reconstruction) is None:
            continue
        name = f"the map of class {number}" if len(result.classes) > 1 else "the map"
        solid = Solid.of(found.density.data, particle_share(result))
        sides = picture_grid({"": [solid.url(turn) for turn in turns]}, list(_SIDES))
        failed = " The run failed, so it need not be the molecule." * (each.diagnosis.trust == "failed")
        yield Plate(sides, f"Three views of {name}, with the symmetry {each.grounds.symmetry}.{failed}", 235)
        shown = Molecule(found, None, {})
        resolution = resolution_text(each)
        gives = f"a resolution of {resolution}" if resolution else "no resolution"
        yield Plate(
            fsc_figure(shown.curves, shown.width),
            f"The FSC of {name} gives {gives}. {captions.FSC} {found.independence}",
        )


def _matter(subject: Subject) -> Iterator[Part]:
    diagnosis = subject.diagnosis
    if not diagnosis.coverage.is_known:
        return
    found = subject.directional
    yield Plate(figures.sampling_figure(subject.sampling), captions.SAMPLING, 230)
    whose, volume, sampling = subject.to_smear()
    yield Plate(figures.smear_figure(volume, sampling), captions.smear_caption(whose), 235)
    if found:
        caption = f"The resolution of the half maps in each direction. {captions.resolution_caption(found)}"
        yield Plate(figures.resolution_figure(found), caption, 230)
        yield Plate(figures.cones_figure(found), captions.CONES)


def _why(subject: Subject) -> Iterator[Part]:
    yield Plate(figures.numbered_figure(subject), f"{captions.VIEWS} {captions.clumps_text(subject)}", 280)
    if clumps := figures.clumps_figure(subject):
        yield Plate(
            clumps, captions.clumps_caption(subject), 40 + {1: 210, 2: 320}.get(len(clumps["data"]), 390)
        )
    if subject.check:
        views = subject.views
        yield Plate(figures.check_figure(subject.check, views.directions, views.group), captions.CHECK, 150)


def _remedy(subject: Subject) -> Iterator[Part]:
    diagnosis = subject.diagnosis
    yield Paragraph(answer(diagnosis).remedy)
    impact = diagnosis.told_impact
    if impact and subject.ice_views:
        yield Plate(figures.ice_figure(subject), captions.ICE, 180)
    if impact and impact.tilt_deg:
        yield Plate(figures.tilt_figure(subject.sampling, impact.tilt_deg, None), captions.TILTS)
        yield Plate(figures.tilted_figure(subject.sampling, impact.tilt_deg, None), captions.TILTED, 230)


def _rebalancing(subject: Subject, percent: float) -> Iterator[Part]:
    left = subject.after_rebalancing(percent).counted_views
    yield Plate(
        mollweide_figure({"The views left": left}, points=False), rebalanced_text(subject, percent), 230
    )


def _moves(subject: Subject, other: Subject) -> Iterator[Part]:
    moves = subject.compared_with(other)
    yield Plate(
        figures.moves_figure(moves, subject.group), f"Compared with {other.name}. {moves.sentence}", 180
    )


def _beside(beside: SideBySide) -> list[Part]:
    return [Paragraph(beside.caption), Table(beside.table(), "wide"), _views_beside(beside)]


def _views_beside(beside: SideBySide) -> Plate:
    return Plate(beside.figure(), f"{captions.VIEWS} All share one scale.", 30 + 140 * beside.figure_rows)
