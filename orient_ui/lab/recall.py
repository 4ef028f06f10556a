"""Find a run again after a reload: in memory with its images, or else in the history."""

from collections.abc import Hashable
from weakref import WeakValueDictionary

from orient_core.analysis import Result
from orient_core.pipeline.versions import setting_key
from orient_core.settings import PATH_SETTINGS, Settings
from orient_ui.panels.history.store import History, run_id

# The tab that was reloaded holds its run a little longer, so this needs no memory of its own.
_held: WeakValueDictionary[tuple[str, Hashable], Result] = WeakValueDictionary()


def request_key(settings: Settings) -> Hashable:
    """The settings, with the present version of each file that they name."""
    return settings, *(setting_key(name, getattr(settings, name)) for name in PATH_SETTINGS)


def remember_run(visitor: str, result: Result, request: Hashable = None) -> None:
    """`request` is the key of a run that was computed to its end."""
    _held[visitor, run_id(result)] = result
    if request:
        _held[visitor, request] = result


def recall_run(visitor: str, settings: Settings) -> Result | None:
    return _held.get((visitor, request_key(settings)))


def find_run(visitor: str, identity: str) -> Result | None:
    """By its id in the history. Raises `InputError` if its file is damaged."""
    return _held.get((visitor, identity)) or History(visitor).load(identity)
