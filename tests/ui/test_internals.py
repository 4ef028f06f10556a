import asyncio
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest
from streamlit import net_util, runtime
from streamlit.proto.ForwardMsg_pb2 import ForwardMsg
from streamlit.runtime import scriptrunner
from streamlit.runtime.memory_uploaded_file_manager import MemoryUploadedFileManager
from streamlit.runtime.state import SafeSessionState, SessionState
from streamlit.runtime.uploaded_file_manager import UploadedFileRec
from streamlit.web import bootstrap
from streamlit.web.server.starlette.starlette_websocket import StarletteSessionClient

from orient_ui.shell import internals
from orient_ui.shell.internals import protect_callbacks


class RerunWaiting(Exception):
    pass


def test_a_callback_runs_to_its_end_though_a_rerun_is_waiting(monkeypatch):
    waiting, inner = [], SessionState()

    def check():
        if waiting:
            raise RerunWaiting

    def callback(*_, **__):
        state["controls"] = "filled"
        waiting.append(True)
        state["job"] = "started"

    state = SafeSessionState(inner, check)
    monkeypatch.setattr(SessionState, "on_script_will_rerun", callback)
    protect_callbacks()
    state.on_script_will_rerun(None)
    assert inner["job"] == "started"
    with pytest.raises(RerunWaiting):
        state["job"]


def test_only_the_latest_uploads_stay_in_memory(monkeypatch):
    store = MemoryUploadedFileManager("/upload")
    for tab in "abc":
        store.add_file(tab, UploadedFileRec("id", "a.mrc", "", b"x" * 10))
    monkeypatch.setattr(internals.forget_uploads, "__defaults__", (25,))
    pretend_to_serve(monkeypatch, uploaded_file_mgr=store)
    internals.free_uploads()
    assert [len(store.get_files(tab, ["id"])) for tab in "abc"] == [0, 1, 1]


def pretend_to_serve(monkeypatch, **parts):
    assert all(hasattr(runtime.Runtime, name) for name in parts)
    monkeypatch.setattr(runtime, "exists", lambda: True)
    monkeypatch.setattr(runtime, "get_instance", lambda: SimpleNamespace(**parts))


def test_a_closed_tab_is_noticed(monkeypatch):
    tabs = {"mine"}
    assert "session_id" in scriptrunner.ScriptRunContext.__annotations__
    pretend_to_serve(monkeypatch, is_active_session=tabs.__contains__)
    monkeypatch.setattr(scriptrunner, "get_script_run_ctx", lambda **_: SimpleNamespace(session_id="mine"))
    is_open = internals.tab_watcher()
    assert is_open()
    tabs.clear()
    assert not is_open()


def test_the_servers_address_is_never_looked_up(monkeypatch):
    for name in ("get_external_ip", "get_internal_ip"):
        monkeypatch.setattr(net_util, name, lambda: "looked up")
    internals.skip_address_lookup()
    assert (net_util.get_external_ip(), net_util.get_internal_ip()) == (None, None)


@pytest.mark.parametrize("name", internals.INTERNALS)
def test_the_app_goes_on_without_an_internal(name, monkeypatch, caplog):
    calls = []
    for function in ("load_config_options", "run"):
        monkeypatch.setattr(bootstrap, function, lambda *_, function=function: calls.append(function))
    for function in ("get_external_ip", "get_internal_ip"):
        monkeypatch.setattr(net_util, function, lambda: None)
    monkeypatch.setattr("runpy.run_module", lambda *_, **__: calls.append(sys.argv[1:]))
    monkeypatch.setattr("sys.argv", [])
    monkeypatch.delattr(name.replace(":", "."))
    internals._report.cache_clear()

    internals.skip_address_lookup()
    internals.protect_callbacks.__wrapped__()
    internals.close_dropped_sockets.__wrapped__()
    internals.free_uploads()
    with internals.uninterrupted():
        assert internals.tab_watcher()()
    internals.serve(Path("app.py"), {"server.port": 1}, lambda: calls.append("prepare"))
    public = ["prepare", ["run", "app.py", "--server.port=1"]]
    assert calls == (public if "bootstrap" in name else ["load_config_options", "prepare", "run"])
    assert caplog.text.count("This Streamlit has no") == caplog.text.count(name) == 1


def test_a_server_without_the_expected_parts_is_left_alone(monkeypatch):
    pretend_to_serve(monkeypatch, uploaded_file_mgr=object())
    internals.free_uploads()
    state = SimpleNamespace()
    with internals.uninterrupted(state):
        assert internals.tab_watcher()()
    assert vars(state) == {}


def test_a_visitor_who_lags_too_far_has_their_socket_closed_so_that_they_connect_again():
    closed = []

    async def never(payload):
        await asyncio.Event().wait()

    async def close(code):
        closed.append(code)

    async def flood():
        socket = SimpleNamespace(send_bytes=never, close=close, headers={}, cookies={}, client=None)
        client = StarletteSessionClient(socket)
        with pytest.raises(runtime.SessionClientDisconnectedError):
            for _ in range(10**5):
                client.write_forward_msg(ForwardMsg())
        await client.closing

    internals.close_dropped_sockets()
    # After the browser tests, Playwright's own loop is running in this thread.
    with ThreadPoolExecutor() as threads:
        threads.submit(asyncio.run, flood()).result()
    assert closed == [1013]
