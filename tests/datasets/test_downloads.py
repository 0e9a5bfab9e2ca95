"""Downloads, from a server on loopback only."""

import hashlib
import os
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pooch
import pytest

from scsrca import datasets
from scsrca.datasets import _downloads

FILES = {
    "Kidney_Medulla_expression.csv": b"SUBJID,ENSG1.1,ENSG2.1\nA,1,2\nB,3,4\n",
    "Kidney_Medulla_ischemic_time.csv": b"SUBJID,TRISCHD,AGE\nB,20,50\nA,10,40\n",
}


@pytest.fixture
def server(monkeypatch, tmp_path):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.requests.append(self.path)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(FILES[self.path.rpartition("/")[2]] + self.server.damage)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.damage = [], b""
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(_downloads, "_HOST", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setattr(
            _downloads, "_SHA256", {name: hashlib.sha256(text).hexdigest() for name, text in FILES.items()}
        )
        monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "default")
        monkeypatch.setenv("SCSRCA_DATA_DIR", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield server
        server.shutdown()


def test_files_are_fetched_once_and_again_if_damaged(server, tmp_path):
    adata = datasets.gtex("Kidney_Medulla")
    assert (adata.X.tolist(), adata.obs["age"].tolist()) == ([[1, 2], [3, 4]], [40, 50])
    datasets.gtex("Kidney_Medulla")
    assert len(server.requests) == 2
    (tmp_path / "cache" / "Kidney_Medulla_expression.csv").write_text("damaged")
    assert datasets.gtex("Kidney_Medulla").X.tolist() == [[1, 2], [3, 4]]


def test_a_read_only_cache_is_read_and_not_written(server, tmp_path, monkeypatch):
    cache, (kept, fetched) = tmp_path / "cache", FILES
    cache.mkdir()
    (cache / kept).write_bytes(FILES[kept])
    # Permission bits would not stop root.
    monkeypatch.setattr(os, "access", lambda path, mode: path != cache)
    datasets.gtex("Kidney_Medulla")
    assert [path.name for path in (*cache.iterdir(), *(tmp_path / "default").iterdir())] == [kept, fetched]


def test_a_wrong_checksum_is_not_kept(server, tmp_path):
    server.damage = b"x"
    with pytest.raises(OSError, match="wrong SHA-256"):
        datasets.gtex("Kidney_Medulla")
    assert not list((tmp_path / "cache").iterdir())


def test_offline_the_error_says_what_to_fetch_and_where_to_put_it(server):
    server.shutdown()
    server.server_close()
    with pytest.raises(
        OSError, match=r"Fetch http://127.*/GTEx/Kidney_Medulla_expression.csv.*put it in .*cache"
    ):
        datasets.gtex("Kidney_Medulla")


def test_an_unknown_tissue(server):
    with pytest.raises(ValueError, match="'Kidney_Medulla'"):
        datasets.gtex("Liver")
