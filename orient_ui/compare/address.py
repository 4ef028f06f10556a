"""A race as a link, and the races that a reload finds again."""

import threading
from collections import OrderedDict
from collections.abc import Hashable, Mapping
from typing import Any

from orient_core.pipeline.versions import setting_key
from orient_core.runtime.cache import size_of
from orient_core.settings import PATH_SETTINGS, SPECS, Settings
from orient_ui.compare.form import make_plan, values_of
from orient_ui.compare.plan import Plan, check_entrants
from orient_ui.compare.race import Race
from orient_ui.links import read_link
from orient_ui.shell.frame import write_address
from orient_ui.shell.widgets import choices_for

SLOWEST = "The slowest"
JUDGING = {"target": "", "baseline": SLOWEST}
"""What a link says of how its race is judged, with the defaults."""
_LEVELS = ("snr", "detection_rate")
_KEPT_BYTES, _KEPT_RACES = 2**27, 200
_lock = threading.Lock()
_ended: OrderedDict[Hashable, Race] = OrderedDict()


def race_query(plan: Plan) -> dict[str, str]:
    """Every setting, and `solvers` or `ratios`. With several heats, the SNR or the rate is a list."""
    values, heats = values_of(plan), [heat.data for heat in plan.heats]
    query = heats[0].replace(schedule=values["schedule"], rho=values["rho"]).to_text()
    query |= {name: ",".join(dict.fromkeys(data.to_text()[name] for data in heats)) for name in _LEVELS}
    name = "solvers" if values["race"] == "Solvers" else "ratios"
    return {name: ",".join(map(str, values[name]))} | query


def race_choices(plan: Plan) -> dict[str, Any]:
    """What the reader chose for this race. Another race starts from the defaults."""
    return choices_for("compare", plan, heat=None, **JUDGING)


def write_link(plan: Plan) -> None:
    choices = race_choices(plan)
    judging = {name: choices[name] for name, default in JUDGING.items() if choices[name] != default}
    write_address(race_query(plan) | judging)


def read_race(query: Mapping[str, str]) -> Plan | None:
    """The race in a link, or None if it has none. Raises `InputError`."""
    rest = {name: text for name, text in query.items() if name not in JUDGING}
    solvers, ratios = (
        list(dict.fromkeys(filter(None, rest.pop(name, "").split(",")))) for name in ("solvers", "ratios")
    )
    if not (solvers or ratios):
        return None
    check_entrants(solvers)
    level = next((name for name in _LEVELS if "," in rest.get(name, "")), None)
    changes = [{level: text} for text in rest.pop(level).split(",")] if level else [{}]
    heats = list(dict.fromkeys(read_link(rest | each) or Settings() for each in changes))
    race = {"race": "Solvers" if solvers else "Filter ratios", "solvers": solvers, "solver": heats[0].solver}
    return make_plan(heats, race | {"ratios": [SPECS["rho"].parse("ratios", text) for text in ratios]})


def remember(visitor: str, race: Race | None) -> None:
    if race is None:
        return
    with _lock:
        _ended[key := _key(visitor, race.plan)] = race
        _ended.move_to_end(key)
        while len(_ended) > _KEPT_RACES or (
            len(_ended) > 1 and size_of([each.lanes for each in _ended.values()]) > _KEPT_BYTES
        ):
            _ended.popitem(last=False)


def recall(visitor: str, plan: Plan) -> Race | None:
    """The visitor's race of this plan, as it ended or was stopped, for as long as the server has room."""
    with _lock:
        return _ended.get(_key(visitor, plan))


def _key(visitor: str, plan: Plan) -> Hashable:
    data = plan.heats[0].data
    return visitor, plan, *(setting_key(name, getattr(data, name)) for name in PATH_SETTINGS)
