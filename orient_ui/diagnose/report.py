"""A diagnosis as one HTML file that needs no network."""

import json
from html import escape

import plotly.offline

from orient_core.diagnose import answer
from orient_core.diagnose.answers import QUESTIONS
from orient_ui import theme
from orient_ui.chart.encoding import encode
from orient_ui.diagnose import answer_figures as figures
from orient_ui.diagnose.scores import score_rows
from orient_ui.diagnose.subject import Subject
from orient_ui.figures import Figure
from orient_ui.figures.mollweide import mollweide_figure

_INKS = {
    theme.TEXT: "#222",
    theme.MUTED: "#868b94",
    theme.GRID: "#ddd",
    theme.BACKGROUND: "#fff",
    theme.ACCENT: theme.BLUE,
}
_STYLE = (
    "body{font:16px/1.5 sans-serif;color:#222;max-width:60rem;margin:2rem auto;padding:0 1rem}"
    ".plot{height:320px}td,th{padding:0 1rem 0 0;text-align:left}"
)


def report_html(subject: Subject, more: dict[str, Figure] | None = None) -> str:
    """The three answers, then the plots behind each. `more` adds titled figures at the end."""
    diagnosis, sampling, views = subject.diagnosis, subject.sampling, subject.views
    answers, tilt = answer(diagnosis), diagnosis.impact.tilt_deg if diagnosis.impact else 0
    matter = [figures.sampling_figure(sampling), figures.smear_figure(subject.molecule(), sampling)]
    if found := subject.directional:
        matter += [figures.resolution_figure(found), figures.cones_figure(found)]
    why = [mollweide_figure({"Viewing directions": views})]
    if subject.check:
        why.append(figures.check_figure(subject.check, views.directions, views.group))
    remedy = [
        *[figures.tilt_figure(sampling, tilt, None)] * (not diagnosis.tomography),
        *[figures.tilted_figure(sampling, tilt, None)] * bool(tilt),
    ]
    sections = dict(zip(QUESTIONS, (matter, why, remedy), strict=True)) | {
        title: [each] for title, each in (more or {}).items()
    }

    rows = [("Score", "Found", "Even views"), *(row[:3] for row in score_rows(diagnosis.coverage))]
    if diagnosis.cfar is not None:
        rows.append(("cFAR", f"{diagnosis.cfar:.2f}", f"{diagnosis.even_cfar:.2f}"))
    title = escape(f"The views of {subject.name}")
    parts = [
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{title}</title><style>{_STYLE}</style>',
        f"<h1>{title}</h1><p>{diagnosis.coverage.k:,} poses, symmetry {diagnosis.coverage.symmetry}.</p>",
        *(
            f"<p><b>{question}</b> {escape(text)}</p>"
            for question, text in zip(QUESTIONS, answers, strict=True)
        ),
        *(f"<p>{escape(text)}</p>" for text in (diagnosis.reason, *diagnosis.warnings) if text),
        "<table>" + "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in rows) + "</table>",
        f"<script>{plotly.offline.get_plotlyjs()}</script>",
    ]
    for heading, plots in sections.items():
        parts += [f"<h2>{escape(heading)}</h2>", *map(_plot, plots)]
    return "\n".join([*parts, "</html>\n"])


def _plot(figure: Figure) -> str:
    text = encode(figure).replace("<", "\\u003c")
    for name, ink in _INKS.items():
        text = text.replace(json.dumps(name), json.dumps(ink))
    draw = (
        "Plotly.newPlot(document.currentScript.previousSibling, "
        f"{{...{text}, config: {{displaylogo: false}}}})"
    )
    return f'<div class="plot"></div><script>{draw}</script>'
