"""The names, flags, JSON keys and links of release 5210db9 keep working."""

import json
from importlib import import_module
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

from orient_core import Settings
from orient_ui.compare.address import race_query, read_race
from orient_ui.links import read_link
from tests.release import offers

RELEASED = json.loads((Path(__file__).parent / "fixtures" / "offers-5210db9.json").read_text())


def test_every_released_name_is_where_it_was():
    for path, names in RELEASED["names"].items():
        assert [name for name in names if not hasattr(import_module(path), name)] == [], path


def test_every_released_flag_takes_as_many_values():
    today = offers.flags()
    for command, flags in RELEASED["flags"].items():
        assert flags.items() <= today[command].items(), command


def test_every_released_json_key_is_printed(tmp_path):
    today = offers.json_keys(tmp_path)
    for command, keys in RELEASED["json"].items():
        assert set(keys) - set(today[command]) == set(), command


def test_released_links_lead_to_the_same_run_race_and_lesson():
    old, today = RELEASED["links"], offers.links()
    settings = read_link(dict(parse_qsl(urlsplit(old["lab"]).query, keep_blank_values=True)))
    assert settings == Settings(k=60, snr="1/8", refine=True, symmetry="D2", junk=0.1)
    assert old["compare"].items() <= race_query(read_race(old["compare"])).items()
    assert old["lessons"].items() <= today["lessons"].items()
    assert set(old["routes"]) <= set(today["routes"])
    assert set(old["pages"]) <= set(today["pages"])
