"""A run or a diagnosis as one HTML file that prints well and needs no network."""

import json
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import jinja2
import plotly.offline
from scipy.spatial.transform import Rotation

from orient_core.analysis.result import Result
from orient_core.diagnose import answer
from orient_core.diagnose.answers import QUESTIONS, is_told
from orient_core.diagnose.directional import HARMLESS_CFAR
from orient_core.diagnose.fourier_sampling import HARMLESS_SCF
from orient_ui import theme
from orient_ui.figures import Figure
from orient_ui.figures.averages import gallery_figure
from orient_ui.figures.encoding import encode
from orient_ui.figures.images import picture_grid
from orient_ui.figures.maps import Molecule
from orient_ui.figures.molecule import fsc_figure
from orient_ui.figures.solid import Solid, particle_share
from orient_ui.report import captions, figures, methods
from orient_ui.report.findings import finding_rows, resolution_text
from orient_ui.report.scores import score_rows
from orient_ui.report.subject import Subject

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


class Paragraph(NamedTuple):
    text: str
    lead: str = ""
    """Words in bold before the text."""


Part = Plate | Table | Paragraph
"""What report.html can show in a section."""


def report_html(subject: Subject, more: dict[str, Figure] | None = None) -> str:
    """The verdicts, the data, the figures and the methods. `more` adds figures by their captions."""
    run = subject.result
    kind = "simulated images of " if run and run.settings.is_simulated else ""
    sections = {
        "Summary": _summary(subject),
        "The data": [Table(list(_data_rows(subject)))],
        "2D classes": _classes(run) if run else (),
        "The map": _maps(run) if run else (),
        **dict(zip(QUESTIONS, (_matter(subject), _why(subject), _remedy(subject)), strict=True)),
        "Further figures": [Plate(figure, caption, 300) for caption, figure in (more or {}).items()],
    }
    text = methods.methods_text(subject)
    return _TEMPLATES.get_template("report.html").render(
        title=f"Orientations of {kind}{subject.name}" if run else f"The views in {subject.name}",
        made=(run and run.created) or datetime.now(UTC),
        version=methods.version_of(subject),
        plotly=plotly.offline.get_plotlyjs(),
        sections={heading: list(parts) for heading, parts in sections.items()},
        methods=text,
        commands=methods.commands(subject),
        references=methods.references(text),
    )


def _summary(subject: Subject) -> Iterator[Part]:
    diagnosis = subject.diagnosis
    impact = diagnosis.impact.level if diagnosis.impact and is_told(diagnosis) else ""
    found = finding_rows(subject.result) if subject.result else [("Symmetry", diagnosis.coverage.symmetry)]
    yield Table(
        [
            ("Trust", f"{diagnosis.trust}. {diagnosis.reason}" if diagnosis.trust else "not checked"),
            ("Cause", diagnosis.cause_reason),
            *(row for row in found if row[0] != "Groups tested"),
            ("Coverage", diagnosis.coverage.verdict),
            ("Impact", impact),
            *(("Warning", text) for text in diagnosis.warnings),
        ]
    )
    for question, text in zip(QUESTIONS, answer(diagnosis), strict=True):
        yield Paragraph(text, question)


def _data_rows(subject: Subject) -> Iterator[tuple[str, str]]:
    if subject.poses and subject.inspection:
        yield "File", str(subject.poses.path)
        yield "Poses", f"{len(subject):,}, of which {subject.diagnosis.coverage.k:,} were judged"
        yield "Notes", " ".join(subject.inspection.notes)
    if run := subject.result:
        settings = run.settings
        yield (
            "Simulated from" if settings.is_simulated else "File",
            ", ".join(settings.data_files) or settings.map,
        )
        yield "Images", f"{len(subject):,}"
        if mean := run.mean_image:
            yield "Width as used", f"{mean.width:.0f} {'Å' if mean.in_angstrom else 'pixels'}"
        yield "MSE", "" if run.mse is None else f"{run.mse:.3g} against the true poses"
        yield "Notes", " ".join(run.notes)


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
            fsc_figure(shown.curves, shown.width), f"The FSC of {name} gives {gives}. {found.independence}"
        )


def _matter(subject: Subject) -> Iterator[Part]:
    diagnosis = subject.diagnosis
    limits = {"SCF": str(HARMLESS_SCF)}
    rows = [
        (row.name, row.value, row.even, limits.get(row.name, "")) for row in score_rows(diagnosis.coverage)
    ]
    if found := subject.directional:
        rows.append(("cFAR", f"{found.cfar:.2f}", f"{found.even_cfar:.2f}", str(HARMLESS_CFAR)))
    yield Table([("Score", "Found", "Even views", "Usual limit"), *rows])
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
    tilt = diagnosis.impact.tilt_deg if diagnosis.impact and is_told(diagnosis) else 0
    if tilt:
        yield Plate(figures.tilt_figure(subject.sampling, tilt, None), captions.TILTS)
        yield Plate(figures.tilted_figure(subject.sampling, tilt, None), captions.TILTED, 230)
