"""What a visitor may ask of a server that a class shares. Streamlit-free, so that jobs can use it."""

import math
import os
from collections.abc import Hashable
from functools import lru_cache
from pathlib import Path

from orient_core.errors import InputError
from orient_core.io import MAP_SUFFIXES, SUGGESTIONS, entry_name, is_entry, read_lines
from orient_core.limits import held_count
from orient_core.pipeline.estimate import estimate_seconds
from orient_core.pipeline.versions import source_key
from orient_core.prepare import count_images
from orient_core.runtime.parallel import core_count
from orient_core.runtime.resources import data_home
from orient_core.settings import FILE_SETTINGS, MAP_SETTINGS, Settings
from orient_core.simulate.molecules import builtin_maps
from orient_ui.jobs import Limits
from orient_ui.text import duration_text

CEILINGS = {"k": 3000, "box": 160, "n_theta": 720, "max_iterations": 2000}
MAX_SECONDS = 120
CACHE_BYTES = UPLOAD_MEMORY_BYTES = 512 * 2**20
UPLOAD_MEGABYTES = 200
_BYTES_A_PAIR = {"sdr-admm": 200, "ls-sdp": 50, "voting": 50, "sync3n": 80}


def is_classroom() -> bool:
    return os.environ.get("ORIENTLAB_CLASSROOM") == "1"


def job_limits() -> Limits:
    slots = max(2, core_count() // 2)
    if not is_classroom():
        return Limits(slots, kept_bytes=4 * 2**30, abandoned_seconds=120)
    return Limits(
        slots,
        running_bytes=1.5 * 2**30,
        kept_bytes=2**29,
        jobs_each=4,
        abandoned_seconds=15,
        paused_seconds=600,
        compute_seconds=300,
    )


def uploads_home() -> Path:
    return data_home() / "uploads"


def history_home() -> Path:
    return data_home() / "history"


def served_maps() -> list[Path]:
    """The map files in the `--maps` folder."""
    folder = os.environ.get("ORIENTLAB_MAPS")
    endings = tuple(suffix + packed for suffix in MAP_SUFFIXES for packed in ("", ".gz", ".bz2"))
    try:
        files = sorted(Path(folder).absolute().iterdir()) if folder else []
    except OSError:
        return []
    return [path for path in files if path.name.lower().endswith(endings) and path.is_file()]


def map_choices() -> dict[str, str]:
    """Each map on offer, as the `map` setting names it, and its label."""
    built_in = {name: f"{name.capitalize()} (synthetic)" for name in builtin_maps()}
    return built_in | {str(path): path.name for path in served_maps()}


def check_file(name: str, visitor: str) -> None:
    """In a classroom, refuse any path but the visitor's own uploads, before it is so much as looked at."""
    own = (uploads_home() / visitor).absolute()
    if is_classroom() and (".." in Path(name).parts or not Path(name).is_relative_to(own)):
        raise InputError("A shared server reads only files that you uploaded yourself: upload this one.")


def check_settings(settings: Settings, visitor: str) -> None:
    """In a classroom, refuse a run that names the server's files or is too large."""
    if not is_classroom():
        return
    for name in filter(None, (getattr(settings, name) for name in MAP_SETTINGS)):
        if is_entry(name):
            if entry_name(name) not in SUGGESTIONS:
                offered = ", ".join(SUGGESTIONS)
                raise InputError(f"A shared server downloads only {offered}: upload any other map.")
        elif name.lower() not in builtin_maps() and Path(name) not in served_maps():
            check_file(name, visitor)
    for name in FILE_SETTINGS:
        for path in settings.paths(name):
            check_file(path, visitor)
    count = image_count(settings)
    for name, ceiling in CEILINGS.items():
        if (value := count if name == "k" else getattr(settings, name)) > ceiling:
            raise InputError(f"On a shared server {name} is at most {ceiling:,}; got {value:,}: lower it.")
    check_duration("run", sum(estimate_seconds(settings, count).values()), "lower K or pick a faster solver")


def check_duration(what: str, seconds: float, remedy: str, limit: float = MAX_SECONDS) -> None:
    """In a classroom, refuse work that is estimated to take too long."""
    if is_classroom() and seconds > limit:
        needed, allowed = duration_text(seconds), duration_text(limit)
        if needed == allowed:
            needed, allowed = f"{math.floor(seconds) + 1:,} s", f"{math.floor(limit):,} s"
        raise InputError(
            f"This {what} would take about {needed}, and a shared server allows {allowed}: {remedy}."
        )


def image_count(settings: Settings) -> int:
    """The K of a run, which a file decides when it is unset."""
    if settings.k or settings.is_simulated:
        return settings.count
    rays = settings.n_theta if settings.lines else None
    return sum(_count_in_file(name, source_key(name), rays) for name in settings.data_files)


@lru_cache(maxsize=32)
def _count_in_file(name: str, version: Hashable, n_theta: int | None) -> int:
    return len(read_lines(name, n_theta)) if n_theta else count_images(name)


def memory_needed(settings: Settings, count: int) -> int:
    """A run's peak in bytes, roughly: its images twice over, its pairs, and refinement's grids."""
    # A large refined run holds a sample, and takes a gigabyte for the chunks and the map of the rest.
    held = held_count(count, settings.refine)
    rest, count = 2**30 * (held < count), held
    images = 8 * count * settings.box**2 if settings.has_images or settings.refine else 0
    pairs = _BYTES_A_PAIR.get(settings.solver, 16) * count**2
    return rest + images + pairs + 200 * 2**20 * (settings.refine or settings.denoise != "none")
