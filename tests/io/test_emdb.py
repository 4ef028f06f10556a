import gzip
import threading
import time
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

from orient_core.data import DensityMap
from orient_core.errors import InputError, Stopped
from orient_core.io import (
    SUGGESTIONS,
    emdb,
    entry_name,
    fetch_emdb,
    fetch_entry,
    is_emdb_id,
    is_entry,
    map_bytes,
    read_map,
)

VOLUME = np.pad(np.random.default_rng(0).random((40, 40, 40), np.float32), 2)


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    """A loopback mirror with one good entry and two bad ones."""
    good = gzip.compress(map_bytes(DensityMap(VOLUME, 2.0)))
    for number, content in {1832: good, 1001: b"<html>Log in</html>", 1002: good[:-999]}.items():
        folder = tmp_path / f"mirror/EMD-{number}/map"
        folder.mkdir(parents=True)
        (folder / f"emd_{number}.map.gz").write_bytes(content)
    server = ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path / "mirror")
    )
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setenv("ORIENTLAB_EMDB_URL", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setenv("ORIENTLAB_PDB_URL", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setattr(emdb, "_FIRST_WAIT_SECONDS", 0)
    monkeypatch.setenv("ORIENTLAB_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield server
    go_offline(server)


def go_offline(server):
    server.shutdown()
    server.server_close()


def cached(tmp_path):
    return [path for path in (tmp_path / "home").rglob("*") if path.is_file()]


def test_entries_are_told_from_names_and_files():
    assert all(map(is_emdb_id, ["emd_1832", " EMD1832 ", "EMD-12345"]))
    assert all(map(is_entry, [*SUGGESTIONS, "pdb_4oyn"]))
    assert [entry_name(text) for text in ("1832", "4oyn", "pdb:4oyn")] == ["EMD-1832", *["PDB-4OYN"] * 2]
    assert not any(map(is_emdb_id, ["ribosome", "emd_1832.map", "EMD-1832/../x", "1832"]))


def test_a_download_shows_progress_and_then_works_offline(server):
    fractions = []
    path = fetch_emdb("EMD-1832", fractions.append)
    np.testing.assert_array_equal(read_map(path).data, VOLUME)
    assert 0 < fractions[0] < 1 and fractions[-1] == 1
    go_offline(server)
    assert fetch_emdb("emd_1832") == path
    with pytest.raises(InputError, match="offline"):
        fetch_emdb("EMD-1883")


@pytest.mark.parametrize(
    ("entry", "cause"),
    [("EMD-9999", "no map EMD-9999"), ("EMD-1001", "not a whole"), ("EMD-1002", "not a whole")],
)
def test_a_bad_answer_is_named_and_not_cached(tmp_path, entry, cause):
    with pytest.raises(InputError, match=cause):
        fetch_emdb(entry)
    assert not cached(tmp_path)


def test_a_stopped_or_oversized_download_leaves_nothing(tmp_path, monkeypatch):
    def stop(fraction):
        raise Stopped

    with pytest.raises(Stopped):
        fetch_emdb("EMD-1832", stop)
    monkeypatch.setattr(emdb, "MAX_DOWNLOAD_BYTES", 1000)
    with pytest.raises(InputError, match="limit"):
        fetch_emdb("EMD-1832")
    assert not cached(tmp_path)


def test_a_model_comes_from_the_pdb_even_if_the_first_answers_fail(tmp_path, monkeypatch):
    (tmp_path / "mirror/1ABC.cif.gz").write_bytes(content := gzip.compress(b"data_1ABC\n_atom_site.id 1\n"))
    answers = [SimpleHTTPRequestHandler.do_GET, *[lambda handler: handler.send_error(503)] * 2]
    monkeypatch.setattr(SimpleHTTPRequestHandler, "do_GET", lambda handler: answers.pop()(handler))
    assert fetch_entry("pdb-1abc").read_bytes() == content
    assert not answers


def test_an_unwritable_cache_is_named_as_the_cause(tmp_path):
    (tmp_path / "home").write_text("a file where the folder should be")
    with pytest.raises(InputError, match=r"cache folder .* not writable") as caught:
        fetch_emdb("EMD-1832")
    assert "ORIENTLAB_HOME" not in caught.value.in_app


def answer_with(monkeypatch, *statuses, retry_after=None):
    """Errors first, and then the mirror's files. Returns the list of requests, which fills as they come."""
    requests = []
    serve = SimpleHTTPRequestHandler.do_GET

    def answer(handler):
        requests.append(time.monotonic())
        if len(requests) > len(statuses):
            return serve(handler)
        handler.send_response(statuses[len(requests) - 1])
        handler.send_header("Retry-After", retry_after)
        return handler.end_headers()

    monkeypatch.setattr(SimpleHTTPRequestHandler, "do_GET", answer)
    return requests


def test_a_server_is_left_alone_for_as_long_as_it_asks(monkeypatch):
    requests = answer_with(monkeypatch, 429, retry_after="1")
    fetch_emdb("EMD-1832")
    assert requests[1] - requests[0] >= 1


@pytest.mark.parametrize("wait", ["3600", "Fri, 01 Jan 2100 00:00:00 GMT"])
def test_a_long_wait_is_left_to_the_user(monkeypatch, wait):
    requests = answer_with(monkeypatch, 503, retry_after=wait)
    with pytest.raises(InputError, match=r"try again in .* minutes"):
        fetch_emdb("EMD-1832")
    assert len(requests) == 1


def test_a_whole_map_past_a_limit_is_fetched_once(monkeypatch):
    requests = answer_with(monkeypatch)
    monkeypatch.setattr("orient_core.io.mrc.MAX_UNPACKED_BYTES", 1000)
    for _ in range(2):
        with pytest.raises(InputError, match="over the limit"):
            read_map(fetch_emdb("EMD-1832"))
    assert len(requests) == 1


@pytest.mark.parametrize(
    ("typed", "file"),
    [
        ("pdb_00001abc", "1ABC"),
        ("PDB-pdb_00001abc", "1ABC"),
        ("PDB_1000AXYZ", "pdb_1000axyz"),
        ("00010abc", "pdb_00010abc"),
    ],
)
def test_extended_pdb_ids(tmp_path, typed, file):
    (tmp_path / f"mirror/{file}.cif.gz").write_bytes(content := gzip.compress(b"data_x\n_atom_site.id 1\n"))
    assert is_entry(entry_name(typed)) and fetch_entry(typed).read_bytes() == content
