import html
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

import scsrca

from helpers import placed_tissue

MARKUP = ["<b>bold</b>", "</script><i>x", "$5 & $6"]

# Writes into the title how many objects WebGL drew, and the labels as the page shows them.
REPORT = """<script>setTimeout(() => {
  const texts = [...document.querySelectorAll('.legendtext, .gtitle')].map(node => node.textContent);
  const drawn = document.querySelector('.plotly-graph-div')._fullLayout.scene._scene.glplot.objects.length;
  document.title = [drawn, ...texts].join('|');
}, 2000)</script>"""


@pytest.fixture
def marked_up(fitted):
    fitted.obs["<u>label"] = fitted.obs["phase"].cat.rename_categories(MARKUP)
    fitted.obs_names = [f"<a href='x'>{i}" for i in range(fitted.n_obs)]
    return fitted


def test_points_and_hover_labels(marked_up):
    trace = scsrca.pl.globe(marked_up, "TOP2A", hover="<u>label").data[-1]
    longitude, latitude = marked_up.obsm["X_srca"].T
    np.testing.assert_allclose(
        [np.arctan2(trace.y, trace.x), np.arcsin(trace.z)], [longitude, latitude], atol=1e-5
    )
    name, gene, label, *_ = trace.text[0].split("<br>")
    assert (name, gene) == ("&lt;a href='x'&gt;0", f"TOP2A: {marked_up[0, 'TOP2A'].X.item():.3g}")
    assert label == "&lt;u&gt;label: &#36;5 &amp; &#36;6"


def test_a_sample_is_announced(fitted):
    figure = scsrca.pl.globe(fitted, max_cells=50)
    assert (len(figure.data[-1].x), figure.layout.title.text) == (50, "50 of 247 cells")


def test_a_circle_shows_real_distances(fitted):
    figure = scsrca.pl.globe(fitted, basis="cycle")
    cells = figure.data[-1]
    np.testing.assert_allclose(np.hypot(cells.x, cells.y), fitted.obs["cycle_strength"], atol=1e-5)
    assert not np.any(cells.z)
    assert figure.layout.scene.xaxis.range[1] > fitted.obs["cycle_strength"].max()


def test_the_cycles_sphere_names_its_ring_and_pole():
    notes = scsrca.pl.globe(placed_tissue(n_dims=2), basis="cycle").layout.scene.annotations
    assert {note.text: note.z for note in notes}.items() >= {"75% resting": 1, "dividing": 0}.items()


def test_a_sample_keeps_a_rare_group():
    adata = placed_tissue(2000)
    adata.obs["type"] = np.where(np.arange(2000) < 3, "rare", "common")
    figure = scsrca.pl.globe(adata, "type", basis="cycle", max_cells=50)
    assert {trace.name: len(trace.x) for trace in figure.data if trace.showlegend} == {
        "common": 47,
        "rare": 3,
    }


def test_the_file_draws_offline_with_plain_labels(marked_up, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs chromium on PATH")
    path = tmp_path / "globe.html"
    scsrca.pl.globe(marked_up, "<u>label", save=path)
    page = path.read_text(encoding="utf-8")
    assert not re.search(r"<script[^>]* src=", page[: page.index("</script>")][:2000] + page[-5000:])
    path.write_text(page + REPORT, encoding="utf-8")
    flags = (
        "--headless --enable-unsafe-swiftshader --use-angle=swiftshader --virtual-time-budget=8000 --dump-dom"
        " --no-first-run --disable-quic --disable-sync --disable-background-networking"
        " --disable-component-update"
    )
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        browser,
        *flags.split(),
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={tmp_path / 'profile'}",
        path.as_uri(),
    ]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=180).stdout
    n_drawn, *texts = html.unescape(re.search("<title>(.*?)</title>", shown)[1]).split("|")
    assert int(n_drawn) >= 5
    assert sorted(texts) == sorted([*MARKUP, "<u>label"])


def test_without_plotly_the_error_says_how_to_install_it(fitted, monkeypatch):
    monkeypatch.setitem(sys.modules, "plotly.graph_objects", None)
    with pytest.raises(ImportError, match=r"pip install 'scsrca\[plotly\]'"):
        scsrca.pl.globe(fitted)
