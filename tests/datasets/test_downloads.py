"""Downloads, from a server on loopback only."""

import gzip
import hashlib
import os
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import anndata as ad
import pandas as pd
import pooch
import pytest

from scsrca import datasets
from scsrca.datasets import _downloads

import reference_data

FILES = {
    "Kidney_Medulla_expression.csv": b"SUBJID,ENSG1.1,ENSG2.1\nA,1,2\nB,3,4\n",
    "Kidney_Medulla_ischemic_time.csv": b"SUBJID,TRISCHD,AGE\nB,20,50\nA,10,40\n",
    "dge.tsv.gz": gzip.compress(b"gene\tCCC\tAAA\nMki67\t7\t0\nAda\t0\t9\nActb\t1\t2\n"),
    "zones.tsv": b"cell_id\tzone\nAAA\t0\nCCC\t6\n",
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
    cache, (kept, fetched, *_) = tmp_path / "cache", FILES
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


def test_the_intestine_joins_its_zones_by_position(server):
    adata = datasets.intestine()
    assert adata.to_df().T.to_dict("list") == {"AAA": [7, 0, 1], "CCC": [0, 9, 2]}
    assert adata.obs["cell_type"].to_dict() == {"AAA": "crypt", "CCC": "villus_6"}


def test_the_intestine_equals_a_separate_conversion():
    expected = ad.read_h5ad(reference_data.path("tissue/intestine_moor.h5ad"))
    for name in ("dge.tsv.gz", "zones.tsv"):
        reference_data.path(name)
    adata = datasets.intestine()
    assert (adata.X != expected.X).nnz == 0
    assert list(adata.var_names) == list(expected.var_names)
    pd.testing.assert_frame_equal(adata.obs.astype(str), expected.obs.astype(str), check_index_type=False)
