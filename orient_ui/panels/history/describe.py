"""Runs and settings in words."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from orient_core.settings import FILE_SETTINGS, OPTICS_SETTINGS, PATH_SETTINGS, SPECS, Settings, file_names
from orient_ui.theme import solver_label

_SHORT = {
    "detection_rate": "rate",
    "rho": "ρ",
    "alpha": "α",
    "snr": "SNR",
    "k": "K",
    "averages": "2D classes",
    "keep_averages": "kept 2D classes",
}
_UNSET = {"detection_rate": "measured"} | dict.fromkeys(("pixel_size", *OPTICS_SETTINGS), "from the file")
_MAX_TEXT = 60


def value_text(name: str, value: Any) -> str:
    """A setting's value for a label. A file goes by its name alone."""
    if name == "solver":
        return solver_label(value)
    if value is None or value == ():
        return _UNSET.get(name, "none")
    if name == "snr" and value < 0.5 and 1 / round(1 / value) == value:
        return f"1/{round(1 / value)}"
    text = file_names(value) if name in PATH_SETTINGS else SPECS[name].format(value)
    return text if len(text) <= _MAX_TEXT else text[: _MAX_TEXT - 1] + "…"


def setting_text(name: str, value: Any) -> str:
    """Like `K 500` or `ReSync`."""
    if name == "onto" and value:
        return "added to a saved run"
    if name in ("solver", "map", *FILE_SETTINGS):
        return value_text(name, value)
    label = _SHORT.get(name, SPECS[name].label.lower())
    return (
        label if value is True else f"no {label}" if value is False else f"{label} {value_text(name, value)}"
    )


def run_values(settings: Settings, count: int) -> dict[str, Any]:
    """With the number of images that the run had, which its settings may leave open."""
    return {name: getattr(settings, name) for name in SPECS} | {"k": count}


def run_text(settings: Settings, count: int) -> str:
    """The solver, the data, and whatever else is not at its default."""
    data = "images" if settings.images else "lines" if settings.lines else "map"
    noise = ("snr",) if settings.has_images and not settings.images else ()
    values = run_values(settings, count)
    names = dict.fromkeys(
        ("images", "onto", "k") if settings.onto else ("solver", data, "k", *noise, *settings.changed())
    )
    return ", ".join(setting_text(name, values[name]) for name in names)


def differing(runs: Sequence[Mapping[str, Any]]) -> list[str]:
    return [name for name in SPECS if len({values[name] for values in runs}) > 1]


def age_text(then: datetime) -> str:
    """Relative, as the server does not share the viewer's time zone."""
    minutes = (datetime.now(UTC) - then).total_seconds() / 60
    if minutes < 90:
        return "just now" if minutes < 1 else f"{minutes:.0f} min ago"
    return f"{minutes / 60:.0f} h ago" if minutes < 36 * 60 else f"{then:%Y-%m-%d}"
