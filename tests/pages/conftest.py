"""A user's tab without a browser, for sequences of actions that would take too long in one."""

import json
import re
import time

import pytest
from streamlit.elements.widgets.button import ButtonMixin
from streamlit.testing.v1 import AppTest

from orient_ui import chart
from orient_ui.jobs import Limits, Manager
from orient_ui.lab import recall
from orient_ui.lab.form import drafted_settings
from orient_ui.shell import browser, server
from orient_ui.shell.frame import PAGES
from orient_ui.site import SITE
from tests.programs import particles, project_files

__all__ = ["particles", "project_files"]


class Tab:
    """Every action waits until the jobs that it started have ended, as a patient user does."""

    current = None

    def __init__(self, page, query=(), **state):
        self.page = page
        self.app = AppTest.from_file(str(SITE / "app.py"), default_timeout=120)
        self.app.switch_page(PAGES[page][0])
        self.app.query_params.update(query)
        self.state = state
        self.clicks = {}
        self.settle()

    def settle(self):
        while True:
            Tab.current = self
            self.offers = {}
            self.charts = {}
            for key, value in self.state.items():
                self.app.session_state[key] = value
            self.is_live = False
            self.app.run()
            assert not self.app.exception
            assert not [text for text in self.errors if "unexpected" in text]
            if not self.is_live:
                return self
            while self._active():
                time.sleep(0.01)

    def _active(self):
        jobs = self.app.session_state["tab.jobs"] if "tab.jobs" in self.app.session_state else {}  # noqa: SIM401
        return any(job.active for job in jobs.values())

    def widget(self, key):
        """A bound widget's key gains a number each time that code changes its value."""
        pattern = re.compile(re.escape(key) + r"(-\d+)?")
        found = [each for each in self.app._tree if pattern.fullmatch(getattr(each, "key", None) or "")]
        return next((each for each in found if hasattr(each, "set_value")), None)

    def set(self, key, value):
        self.widget(key).set_value(value)
        return self.settle()

    def press(self, key):
        return self.set(key, True)

    def click_chart(self, key, customdata):
        self.clicks[key] = {"points": [{"customdata": customdata}]}
        return self.settle()

    def upload(self, key, *paths):
        return self.set(
            f"{key}-files", [(path.name, path.read_bytes(), "application/octet-stream") for path in paths]
        )

    def reloaded(self):
        return Tab(self.page, self.address, **self.state)

    @property
    def address(self):
        return {
            name: value if isinstance(value, str) else value[0]
            for name, value in self.app.query_params.items()
        }

    @property
    def drafted(self):
        return drafted_settings(self.app.session_state["kept.lab.draft"]["values"])

    @property
    def errors(self):
        return [_plain(each.value) for each in self.app.error]

    @property
    def text(self):
        kinds = (self.app.markdown, self.app.caption, self.app.code, self.app.info, self.app.warning)
        pieces = [_plain(each.value) for kind in kinds for each in kind]
        return "\n".join(pieces + [each.proto.body for each in self.app.get("html")])

    def figure(self, key):
        return json.loads(self.charts[key])

    def download(self, label):
        content = self.offers[label]
        content = content() if callable(content) else content
        return content.encode() if isinstance(content, str) else content


def _plain(markdown):
    return re.sub(r"\\(\W|_)", r"\1", markdown).replace("\u2060", "")


@pytest.fixture
def open_tab(monkeypatch, tmp_path):
    """Opens a page in a new tab of a visitor who has nothing stored."""
    monkeypatch.setenv("ORIENTLAB_HOME", str(tmp_path / "home"))
    manager = Manager(Limits())
    monkeypatch.setattr(server, "_start", lambda: manager)
    recall._held.clear()
    offer = ButtonMixin._download_button

    def note_download(self, label, data, **options):
        if not options["disabled"]:
            Tab.current.offers[label] = data
        return offer(self, label, data, **options)

    def component(name, **_):
        def draw(key, data, **_):
            Tab.current.is_live |= name == "pulse"
            if name == "chart":
                Tab.current.charts[key] = data["figure"]
            return {"click": Tab.current.clicks.pop(key, None)}

        return draw

    monkeypatch.setattr(ButtonMixin, "_download_button", note_download)
    monkeypatch.setattr("streamlit.components.v2.component", component)
    yield Tab
    chart._component.cache_clear()
    chart._loader.cache_clear()
    browser.script_component.cache_clear()
