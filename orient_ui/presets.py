"""Named settings for teaching, read from assets/presets.toml."""

import tomllib
from dataclasses import dataclass
from functools import cache

from orient_core.runtime.resources import ASSETS
from orient_core.settings import Settings


@dataclass(frozen=True)
class Preset:
    title: str
    watch: str
    """A line on what to watch."""
    settings: Settings
    gallery: bool = False
    """The first screen shows the 2D classes in place of the views."""


@cache
def load_presets() -> dict[str, Preset]:
    """Every preset by name, in teaching order."""
    tables = tomllib.loads((ASSETS / "presets.toml").read_text("utf-8"))
    return {
        name: Preset(
            table["title"], table["watch"], Settings.from_mapping(table["settings"]), "gallery" in table
        )
        for name, table in tables.items()
    }


def find_preset(settings: Settings) -> Preset | None:
    """The preset that these settings are. Each shows the same on any seed, so the seed does not count."""
    return _by_settings().get(settings.searched.replace(seed=0))


@cache
def _by_settings() -> dict[Settings, Preset]:
    return {preset.settings.replace(seed=0): preset for preset in load_presets().values()}
