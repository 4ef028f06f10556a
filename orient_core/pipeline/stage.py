"""What a stage is: the row that describes it, and what its function is given."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from types import SimpleNamespace
from typing import Any, cast

from orient_core.runtime.control import Tick
from orient_core.settings import PATH_SETTINGS, SPECS, Settings
from orient_core.solvers.driver import Driver

Products = dict[str, Any]
"""What a stage makes, by name. Those that are fields of `Result` go into it."""


class Mode(Enum):
    SHARED = auto()
    """Cached, and in a sweep handed to the other runs that need it."""
    CACHED = auto()
    """Cached, but too quick or too large to be worth sending to another process."""
    FRESH = auto()
    """Computed in every run."""
    DRIVEN = auto()
    """Computed in every run, as iterates that the driver times and scores."""


@dataclass(frozen=True)
class Work:
    """All that a stage's function can see. So its cache key cannot miss anything that it depends on."""

    settings: Settings
    """Has only the attributes that the stage's row lists."""
    given: Mapping[str, Any]
    """The products of the stages that it needs."""
    tick: Tick
    new_driver: Callable[..., Driver]
    show: Callable[..., None] = lambda **fields: None
    """Puts fields of `Result` before those who watch, while the stage is still running."""
    watched: bool = True
    """False if nobody looks at what comes before a stage's end."""


@dataclass(frozen=True)
class Stage:
    name: str
    """Rows that never run together may share a name, and then stand in for each other."""
    phase: str | None
    """What it is shown and timed as: one of `result.PHASES`. None is neither."""
    reads: tuple[str, ...]
    """Fields and properties of `Settings`."""
    needs: tuple[str, ...]
    """Earlier stages. One that this run leaves out gives nothing."""
    compute: Callable[[Work], Products]
    mode: Mode = Mode.SHARED
    when: Callable[[Settings], object] = lambda settings: True
    span: tuple[float, float] | None = None
    """For a long stage that is not cached: the part of its phase's progress that it reports."""

    def view(self, settings: Settings) -> Settings:
        if SPECS.keys() <= set(self.reads):
            return settings
        return cast(Settings, SimpleNamespace(**{name: getattr(settings, name) for name in self.reads}))


def stage_keys(
    stages: Iterable[Stage], settings: Settings, version: Callable[[str, Any], Hashable]
) -> dict[str, Hashable]:
    """A stage's name, the settings it reads and the keys of those it needs. `version` stands for a file."""
    values = {name: version(name, getattr(settings, name)) for name in PATH_SETTINGS}
    keys: dict[str, Hashable] = {}
    for stage in stages:
        read = tuple((name, values.get(name, getattr(settings, name))) for name in stage.reads)
        keys[stage.name] = (stage.name, read, *(keys[name] for name in stage.needs if name in keys))
    return keys
