"""The search for one common line, and how noise makes it jump."""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
import streamlit as st

from orient_core.data import Array
from orient_core.imaging.particle import soft_mask
from orient_core.imaging.polar import PolarTransform
from orient_core.imaging.projection import project
from orient_core.lines.exact import agree, detection_rate, exact_lines
from orient_core.lines.features import Features, paper_features
from orient_core.lines.search import search_lines
from orient_core.pipeline.inputs import true_rotations
from orient_core.settings import Settings
from orient_core.simulate.molecules import build_map
from orient_ui import theme
from orient_ui.figures import Figure, Trace
from orient_ui.learn import drawing as draw
from orient_ui.learn.controls import Outcome, show_figure, snr_slider
from orient_ui.learn.specimen import with_noise

LAB = Settings(snr=1 / 32, k=500, detector="paper")
PAIRS = 10
_FIRST_PAIR = 5
"""A typical one: its peak jumps at about the SNR where half of them do."""
_TRUTH = true_rotations(LAB)[: 2 * PAIRS]
_CYCLES = np.arange(0.5, 22, 0.5)
_PASSBAND = np.sqrt(_CYCLES) * np.exp(-((_CYCLES / 14) ** 2))
_PIXELS = np.arange(-56, 57)
_DEGREES = {"tickvals": [0, 90, 180, 270, 360], "ticksuffix": "°", "showgrid": False}


@dataclass(frozen=True, eq=False)
class Search:
    """One pair's search. Rays are in degrees, and the first image's are under 180."""

    images: Array
    rays: Array
    """(2, 360, frequencies) band-passed, for display."""
    scores: Array
    """(180, 360) correlations."""
    true: Array
    found: Array
    rate: float
    """The detection rate over all pairs of the lesson's images."""

    @property
    def right(self) -> bool:
        return bool(agree(self.found, self.true, 360))

    def profiles(self) -> Array:
        """(2, pixels) the found rays transformed back."""
        waves = np.exp(2j * np.pi / LAB.box * np.outer(_CYCLES, _PIXELS))
        profiles = (self.rays[[0, 1], self.found] @ waves).real
        return profiles / np.linalg.norm(profiles, axis=1, keepdims=True)


@cache
def _clean_images() -> Array:
    return project(build_map(LAB.map).data, _TRUTH, LAB.box)


@lru_cache(maxsize=18)
def _detect(snr: float, seed: int) -> tuple[Array, Features, float]:
    images = with_noise(_clean_images(), snr, seed)
    features = paper_features(images)
    return images, features, detection_rate(search_lines(features, 48), _TRUTH)


def search_pair(pair: int, snr: float, seed: int = 0) -> Search:
    """`pair` counts from 0. One seed gives the same noise at every SNR, only stronger or weaker."""
    images, features, rate = _detect(snr, seed)
    both = slice(2 * pair, 2 * pair + 2)
    scores = features.scores(2 * pair, 2 * pair + 1)[:180]
    true = exact_lines(_TRUTH[both])[[0, 1], [1, 0]]
    transform = PolarTransform(soft_mask(LAB.box, 45, 8), 2 * np.pi / LAB.box * _CYCLES, 360)
    half = transform(images[both]) * _PASSBAND
    found = np.array(np.unravel_index(scores.argmax(), scores.shape))
    rays = np.concatenate([half, half.conj()], axis=1)
    return Search(images[both], rays, scores, (true - true[0] // 180 * 180) % 360, found, rate)


def figure(search: Search) -> Figure:
    data, notes, layout = [], [], dict(draw.LAYOUT)
    profiles = search.profiles()
    for index, (name, colour) in enumerate(zip("ij", (draw.FIRST, draw.SECOND), strict=True)):
        image, polar, left = index + 1, index + 3, 0.51 * index
        true, found = search.true[index], search.found[index]
        layout |= draw.square_axes(image, (left, left + 0.2), (0.66, 1))
        ticks = _DEGREES | {"range": [0, 360], "tickvals": [0, 180, 360]}
        layout |= draw.axes(polar, (left + 0.21, left + 0.48), (0.69, 0.99), ticks, {"visible": False})
        data.append(_heatmap(np.abs(search.rays[index]).T, theme.GREY_SCALE) | draw.on(polar))
        for angle, style in (
            (found, {"colour": colour}),
            (true, {"colour": "white", "width": 1.5, "dash": "dot"}),
        ):
            data.append(draw.ray(angle, **style) | draw.on(image))
            data.append(draw.curve([angle] * 2, [-0.5, len(_CYCLES) - 0.5], **style) | draw.on(polar))
        data.append(draw.curve(_PIXELS, profiles[index], colour, width=2) | draw.on(6))
        notes += [draw.heading(f"Image <i>{name}</i>", image, colour), draw.heading("Polar transform", polar)]
    # Squaring spreads the colours over the high hills, which are the ones that compete.
    marks = [
        _heatmap(np.maximum(search.scores - search.scores.min(), 0) ** 2, theme.DENSITY_SCALE),
        draw.dots([search.true[::-1]], "white", 24, symbol="circle-open", line={"width": 2.5}),
        draw.dots([search.found[::-1]], draw.ALERT, 12, symbol="x", line={"width": 1, "color": "white"}),
    ]
    data += [trace | draw.on(5) for trace in marks]
    across = draw.titled("Ray of image <i>j</i>", range=[0, 360], **_DEGREES)
    layout |= draw.axes(
        5, (0, 0.6), (0, 0.53), across, draw.titled("Ray of <i>i</i>", range=[0, 180], **_DEGREES)
    )
    layout |= draw.axes(
        6, (0.65, 1), (0, 0.53), draw.titled("Pixels along the ray"), {"showticklabels": False}
    )
    notes += [draw.heading("Correlation: ○ true, × found", 5), draw.heading("Found profiles", 6)]
    pictures = [draw.picture(image, panel) for panel, image in enumerate(search.images, 1)]
    layout["margin"] = {"l": 54, "r": 16, "t": 24, "b": 42}
    return {"data": data, "layout": layout | {"images": pictures, "annotations": notes}}


def _heatmap(values: Array, scale: object) -> Trace:
    levels = (255 * values / values.max()).astype(np.uint8)
    look = {"colorscale": scale, "showscale": False, "zsmooth": "fast", "hoverinfo": "skip"}
    return {"type": "heatmap", "z": levels} | look


def _new_noise() -> None:
    st.session_state["noise-seed"] = st.session_state.get("noise-seed", 0) + 1


@cache
def outcome() -> Outcome:
    rate = _detect(1 / 64, 0)[2]
    return 2 - int(
        np.searchsorted([1 / 3, 2 / 3], rate)
    ), f"At SNR 1/64, {rate:.0%} of these lines are right."


def show() -> None:
    left, middle, right = st.columns([3, 3, 2], gap="medium", vertical_alignment="center")
    with left:
        snr = snr_slider("detection-snr", 1 / 4)
    pair = middle.slider(
        "Pair", 1, PAIRS, _FIRST_PAIR, key="pair", help="Two other views of the same molecule."
    )
    right.button(
        "New noise",
        "lesson-noise",
        icon=":material/casino:",
        on_click=_new_noise,
        help="Draw the noise again.",
    )
    search = search_pair(pair - 1, snr, st.session_state.get("noise-seed", 0))
    reading = (
        f"This line is **{'right' if search.right else 'wrong'}**, with correlation "
        f"{search.scores.max():.2f} against {search.scores[tuple(search.true)]:.2f} at the true rays "
        f"(dotted). Among all pairs of {len(_TRUTH)} such images, **{search.rate:.0%}** are right."
    )
    show_figure(figure(search), reading, height=425, aspect=0.95)
