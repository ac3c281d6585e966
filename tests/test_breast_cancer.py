"""The loader's download is tried only against servers on loopback that these tests own."""

import hashlib
import socket
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

import numpy as np
import pooch
import pytest

from grlit.datasets import load_breast_cancer, published

MADE_UP = b'"","y","gene_a","gene_b"\n"1",12,0.5,-1\n"2",70,0.25,2\n'


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    """Point the loader at a port that is ours and refuses connections, and at an empty cache."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setattr(published, "URL", f"http://127.0.0.1:{closed.getsockname()[1]}/x")
        monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
        monkeypatch.setattr("pooch.core.time.sleep", lambda seconds: None)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("GRLIT_DATA", raising=False)
        yield


@pytest.fixture
def server(offline, monkeypatch):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.requests += 1
            busy = self.server.requests <= self.server.hiccups
            self.send_response(503 if busy else self.server.status)
            self.end_headers()
            self.wfile.write(self.server.body)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.hiccups, server.status, server.body = 0, 0, 200, MADE_UP
        monkeypatch.setattr(published, "URL", f"http://127.0.0.1:{server.server_port}/x")
        monkeypatch.setattr(published, "SHA256", hashlib.sha256(MADE_UP).hexdigest())
        Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_survset_times_are_months_and_those_beyond_60_are_the_censored_ones():
    source = pytest.importorskip("SurvSet.data").SurvLoader().load_dataset("vdv")["df"]
    X, y = load_breast_cancer()
    assert X.shape == (78, 4705) and X.index.equals(y.index) and X.index[0] == 1
    np.testing.assert_allclose(y / 12, source["time"])
    np.testing.assert_array_equal(y > 60, source["event"] == 0)


def test_a_missing_extra_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "SurvSet.data", None)
    with pytest.raises(ImportError, match="pip install SurvSet"):
        load_breast_cancer()


def test_downloads_once(server):
    for _ in range(2):
        X, y = load_breast_cancer("authors")
        assert X.to_dict("list") == {"gene_a": [0.5, 0.25], "gene_b": [-1, 2]}
        assert y.tolist() == [12, 70] and server.requests == 1


def test_a_busy_server_is_asked_again(server):
    server.hiccups = 2
    assert load_breast_cancer("authors")[1].tolist() == [12, 70] and server.requests == 3


@pytest.mark.parametrize(("status", "message"), [(200, "checksum"), (404, "not be downloaded")])
def test_a_bad_download_is_refused_and_not_kept(server, tmp_path, status, message):
    server.status, server.body = status, MADE_UP[:-4]
    with pytest.raises(OSError, match=message):
        load_breast_cancer("authors")
    assert not list((tmp_path / "cache").glob("*"))


def test_offline_it_says_what_to_do():
    with pytest.raises(OSError, match=r"GRLIT_DATA.*survset"):
        load_breast_cancer("authors")


def test_a_local_folder_is_checked_and_never_leads_to_a_download(server, monkeypatch, tmp_path):
    monkeypatch.setenv("GRLIT_DATA", str(tmp_path))
    with pytest.raises(FileNotFoundError, match="GRLIT_DATA"):
        load_breast_cancer("authors")
    (tmp_path / published.FILE).write_bytes(MADE_UP + b"edited")
    with pytest.raises(OSError, match="checksum"):
        load_breast_cancer("authors")
    (tmp_path / published.FILE).write_bytes(MADE_UP)
    assert load_breast_cancer("authors")[0].shape == (2, 2) and server.requests == 0


def test_the_authors_file_has_the_pinned_checksum(shared, monkeypatch):
    monkeypatch.setenv("GRLIT_DATA", str(shared / "data"))
    X, y = load_breast_cancer("authors")
    assert X.shape == (78, 200) and (y > 60).sum() == 44


def test_an_unknown_source_is_named():
    with pytest.raises(ValueError, match="'survset', 'authors'"):
        load_breast_cancer("paper")
