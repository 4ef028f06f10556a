"""What a stage is: the row that describes it, what its function is given, and what it hands on."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from types import SimpleNamespace
from typing import Any, TypeVar, cast, get_args, get_type_hints

from orient_core.analysis import Result
from orient_core.runtime.control import Tick
from orient_core.settings import PATH_SETTINGS, SPECS, Settings
from orient_core.solvers.driver import Driver, StopReason
from orient_core.solvers.pairs import Pairs


@dataclass(frozen=True, eq=False, kw_only=True)
class Product:
    """What a stage makes. Later stages ask for it by its type."""

    notes: tuple[str, ...] = ()
    ending: StopReason | None = None

    def into(self, result: Result) -> Result:
        """The run's snapshot with this product in it."""
        return result


P = TypeVar("P", bound=Product)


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
    given: Mapping[type[Product], Product | None]
    tick: Tick
    new_driver: Callable[[Pairs | None, bool], Driver]
    show: Callable[[Product], None]
    """Puts an unfinished product before those who watch."""
    watched: bool
    """False if nobody looks at what comes before a stage's end."""
    live: bool = False
    """Somebody looks while the stage runs, and not only at its trace afterwards."""

    def find(self, kind: type[P]) -> P | None:
        """The latest product of a kind that the stage's row lists; None if this run has made none."""
        return cast(P | None, self.given[kind])

    def __getitem__(self, kind: type[P]) -> P:
        found = self.find(kind)
        assert found is not None, kind
        return found


@dataclass(frozen=True)
class Stage:
    name: str
    phase: str | None
    """What it is shown and timed as: one of `result.PHASES`. None is neither."""
    reads: tuple[str, ...]
    """Fields and properties of `Settings`."""
    needs: tuple[type[Product], ...]
    compute: Callable[[Work], Product | None]
    mode: Mode = Mode.SHARED
    when: Callable[[Settings], object] = lambda settings: True

    @cached_property
    def makes(self) -> type[Product]:
        """The type that its function returns. It stands in for any earlier product of that type."""
        returned = get_type_hints(self.compute)["return"]
        return cast(type[Product], (get_args(returned) or [returned])[0])

    def only_if(self, holds: Callable[[Settings], bool]) -> "Stage":
        return replace(self, when=lambda settings: self.when(settings) and holds(settings))

    def view(self, settings: Settings) -> Settings:
        if SPECS.keys() <= set(self.reads):
            return settings
        return cast(Settings, SimpleNamespace(**{name: getattr(settings, name) for name in self.reads}))


def stage_keys(
    stages: Iterable[Stage], settings: Settings, version: Callable[[str, Any], Hashable]
) -> dict[str, Hashable]:
    """A stage's name, the settings it reads and the keys of what it needs. `version` stands for a file."""
    values = {name: version(name, getattr(settings, name)) for name in PATH_SETTINGS}
    values["data_files"] = values["images"]
    keys: dict[str, Hashable] = {}
    made: dict[type[Product], Hashable] = {}
    for stage in stages:
        read = tuple((name, values.get(name, getattr(settings, name))) for name in stage.reads)
        keys[stage.name] = (stage.name, read, *(made[kind] for kind in stage.needs if kind in made))
        made[stage.makes] = keys[stage.name]
    return keys
