"""The Diagnose page's pose file, with its half maps and its check. The address keeps them over a reload."""

from collections.abc import Hashable
from functools import partial
from pathlib import Path
from typing import Any

import streamlit as st

from orient_core.data import DensityMap
from orient_core.diagnose import Inspection, inspect_poses, read_halves
from orient_core.geometry.symmetry import symmetry_or_auto
from orient_core.io import MAP_SUFFIXES, POSE_SUFFIXES, Optics, Poses, read_map, read_poses
from orient_core.pipeline.versions import source_key
from orient_core.settings import OPTICS_SETTINGS, SPECS, Settings
from orient_ui.jobs import with_progress
from orient_ui.panels.file_input import file_input, offer_file
from orient_ui.report.subject import Subject, file_flags
from orient_ui.shell.tab import poll, show_progress, start_job, tab_job
from orient_ui.shell.widgets import bound, kept_values
from orient_ui.text import plain

_MAPS = {
    "half1": ("Half map 1", "Two unfiltered half maps give the resolution in each direction."),
    "half2": ("Half map 2", "The other half map of the same job."),
    "mask": ("Mask", "Optional, for the half maps. Without one, a soft ball is used."),
    "map": ("Map", "Optional: your molecule, to show how these views would smear it."),
}
_CHECK_MEMORY = 400 * 2**20
_AS_ADDRESSED = "the files in the address"
_KEPT_CHECKS = 4


def file_choices() -> dict[str, Any]:
    return kept_values("diagnose.file", symmetry="C1", checked=None, **dict.fromkeys(OPTICS_SETTINGS, ""))


def follow_address() -> bool:
    """Take up the files that the address names. Returns whether it names poses."""
    if "poses" not in st.query_params:
        return False
    for name in ("poses", *_MAPS):
        offer_file(name, st.query_params.get(name))
    file_choices()["symmetry"] = st.query_params.get("symmetry", "C1")
    file_choices()["checked"] = _AS_ADDRESSED if "check" in st.query_params else None
    file_choices().update({name: st.query_params.get(name, "") for name in OPTICS_SETTINGS})
    return True


def ask_for_files() -> dict[str, str]:
    """Draw the controls, and return the paths that were given, with the symmetry and the optics."""
    hint = (
        "A .star, .cs, .csg, .par, .xmd or .npy file. Add its image stacks to check the poses against them."
    )
    given = {"poses": file_input("Poses", "poses", POSE_SUFFIXES, hint)}
    hint = "Cn, Dn, T, O or I: the poses are expanded by this group. auto guesses it from them."
    symmetry = bound(st.text_input, "Symmetry", file_choices(), "symmetry", "diagnose-symmetry", help=hint)
    with st.expander("Half maps and your map"):
        given |= {name: file_input(label, name, MAP_SUFFIXES, hint) for name, (label, hint) in _MAPS.items()}
    with st.expander("Microscope"):
        for name in OPTICS_SETTINGS:
            options = {"help": SPECS[name].help, "placeholder": "as in the file"}
            given[name] = bound(
                st.text_input, SPECS[name].label, file_choices(), name, f"diagnose-{name}", **options
            ).strip()
    return {name: path for name, path in given.items() if path} | {"symmetry": symmetry.strip() or "C1"}


def file_subject(given: dict[str, str]) -> Subject | None:
    """It adds `check` to what was `given` once a check is asked for."""
    if "poses" not in given:
        st.info("Give a RELION, cryoSPARC or cisTEM pose file in the sidebar.", icon=":material/upload_file:")
        return None
    halves = (
        [given.get(name) for name in ("half1", "half2", "mask")] if {"half1", "half2"} <= given.keys() else []
    )
    versions = tuple(source_key(path) for path in (given["poses"], *halves) if path)
    symmetry_or_auto(given["symmetry"])
    optics = Settings.from_mapping({name: given.get(name) for name in OPTICS_SETTINGS}).optics
    key = (versions, given["symmetry"].upper(), optics)
    found = _inspect(key, given["poses"], halves)
    if file_choices()["checked"] in (key, _AS_ADDRESSED):
        file_choices()["checked"] = key
        given["check"] = "1"
        found = _checked(key, found)
    for note in found.notes:
        st.info(plain(note))
    flags = file_flags([given["half1"], given["half2"]] if halves else [], given)
    own_map = given.get("map")
    return _subject((key, found.check is not None, own_map and source_key(own_map)), found, own_map, flags)


def ask_for_check(subject: Subject) -> None:
    assert isinstance(subject.key, tuple)
    file_choices()["checked"] = subject.key[0]


@st.cache_resource(max_entries=2, ttl=3600, show_spinner="Reading the poses")
def read_cached(key: Hashable, path: str, optics: Optics | None = None) -> Poses:
    return read_poses(Path(path), optics)


@st.cache_resource(max_entries=4, ttl=3600, show_spinner="Judging the views")
def _inspect(key: tuple[tuple[Hashable, ...], str, Optics], path: str, halves: list[Any]) -> Inspection:
    return inspect_poses(
        read_cached(key[0][0], path, key[2]), key[1], halves=read_halves(*halves) if halves else ()
    )


@st.cache_resource(max_entries=4, ttl=3600, show_spinner=False)
def _subject(key: Hashable, _found: Inspection, map_path: str | None, flags: tuple[str, ...]) -> Subject:
    """Kept, as a subject remembers what is slow to measure."""
    own: DensityMap | None = read_map(map_path) if map_path else None
    return Subject.of_poses(_found, key=key, own_map=own, flags=flags)


@st.cache_resource(max_entries=_KEPT_CHECKS, ttl=6 * 3600, show_spinner=False)
def _finished_check(key: Hashable) -> list[Inspection]:
    """Holds the check once it has ended. A reload ends the tab's jobs, and must not repeat it."""
    return []


def _checked(key: Hashable, found: Inspection) -> Inspection:
    finished = _finished_check(key)
    if finished:
        return finished[0]
    job = tab_job("check")
    if (
        job is None
        or job.request.share != ("check", key)
        or not (job.active or job.error or isinstance(job.snapshot, Inspection))
    ):
        job = start_job("check", with_progress(found.checked), share=("check", key), memory=_CHECK_MEMORY)
    if job.active:
        poll(job, partial(show_progress, job, "Checking the poses against their images"))
    elif job.error:
        st.error(plain(job.error), icon=":material/error:")
    elif isinstance(job.snapshot, Inspection):
        finished.append(job.snapshot)
        return job.snapshot
    return found
