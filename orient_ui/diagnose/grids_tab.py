"""The tab on which data sets stand side by side. Each is kept as its address."""

from collections.abc import Mapping
from functools import partial
from urllib.parse import parse_qsl, urlencode

import streamlit as st

from orient_core.errors import InputError
from orient_ui.chart import chart
from orient_ui.diagnose.choices import OF_THE_DATA, from_query
from orient_ui.diagnose.subjects import (
    EXAMPLES,
    MOST_GRIDS,
    allowed_job,
    example_subject,
    file_subject,
    stored_subject,
)
from orient_ui.report.side_by_side import SideBySide
from orient_ui.report.subject import Subject
from orient_ui.shell.messages import show_error
from orient_ui.shell.widgets import kept_values
from orient_ui.text import plain

Address = dict[str, str]

_NAMING = ("poses", "run", "example")
_ROW_PIXELS = 175


def _kept() -> list[Address]:
    addresses: list[Address] = kept_values("diagnose.grids", addresses=[])["addresses"]
    return addresses


def follow_grids(query: Mapping[str, str]) -> None:
    """Take up those that an address lists, if it lists any."""
    listed = (query.get(f"grid{number}") for number in range(1, MOST_GRIDS + 1))
    if addresses := [dict(parse_qsl(each)) for each in listed if each]:
        _kept()[:] = addresses


def grids_query() -> dict[str, str]:
    return {f"grid{number}": urlencode(address) for number, address in enumerate(_kept(), 1)}


def _names(address: Mapping[str, str]) -> tuple[str | None, ...]:
    return tuple(address.get(name) for name in _NAMING)


class Grids:
    """The data sets that the user has kept, and the one on the page."""

    def __init__(self, subject: Subject, query: Mapping[str, str]) -> None:
        self._subject = subject
        self._address = {name: value for name, value in query.items() if name in (*_NAMING, *OF_THE_DATA)}
        self._members: list[tuple[Address, Subject | str | None]] = []
        for place, address in enumerate(_kept()):
            if _names(address) == _names(query):
                _kept()[place] = self._address
                self._members.append((self._address, subject))
            else:
                self._members.append((address, _open(address, f"-{place}")))

    @property
    def _is_kept(self) -> bool:
        return any(each is self._subject for _, each in self._members)

    def beside(self) -> SideBySide | None:
        subjects = [each for _, each in self._members if isinstance(each, Subject)]
        subjects += [] if self._is_kept else [self._subject]
        return SideBySide.of_grids(subjects) if len(subjects) > 1 else None

    def show(self) -> None:
        with st.container():
            if beside := self.beside():
                show_side_by_side(beside, "grids")
            else:
                st.markdown(
                    "To see which grid to collect, keep this data set and then open another: a job, a file "
                    "or a run from the Lab. They will stand side by side here."
                )
            for _, each in self._members:
                if isinstance(each, str):
                    show_error(each)
        with st.container(horizontal=True, gap="xsmall"):
            st.button(
                "Keep this one for comparison",
                "diagnose-keep",
                f"It stays here when you open another data set. There is room for {MOST_GRIDS}.",
                partial(_kept().append, self._address),
                icon=":material/push_pin:",
                disabled=self._is_kept or len(_kept()) >= MOST_GRIDS,
            )
            for place, (address, each) in enumerate(self._members):
                name = each.name if isinstance(each, Subject) else f"data set {place + 1}"
                label = f"Remove {place + 1}: {plain(name)}"
                st.button(label, f"diagnose-drop-{place}", on_click=partial(_drop, address), type="tertiary")


def _drop(address: Address) -> None:
    _kept()[:] = [each for each in _kept() if _names(each) != _names(address)]


def _open(address: Address, slot: str) -> Subject | str | None:
    """Or else the message on why it cannot be read."""
    choices = from_query(address)
    try:
        if "poses" in address:
            return file_subject(allowed_job(address["poses"]), choices, slot)
        if address.get("example") in EXAMPLES:
            return example_subject(address["example"], choices, slot)
        return stored_subject(address.get("run", ""), choices)
    except InputError as error:
        return str(error)


def show_side_by_side(beside: SideBySide, name: str) -> None:
    st.markdown(f"**{plain(beside.caption)}**")
    chart(
        beside.figure,
        key=f"diagnose-{name}",
        about="A map of the viewing directions for each, on one colour scale.",
        height=_ROW_PIXELS * beside.figure_rows,
        version=tuple(each.key for each in beside.shown.values()),
        filename=name,
    )
    lines = [tuple(map(plain, row)) for row in beside.table()]
    lines.insert(1, ("---",) * len(lines[0]))
    st.markdown("\n".join(f"| {' | '.join(cells)} |" for cells in lines))
