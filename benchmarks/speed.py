"""Time scsrca against its peers: ``python benchmarks/speed.py [case ...]``.

Each ratio is the median over rounds that run both sides back to back. Run it on an idle machine; the
cases on disk write about 4 GB to the temporary folder. Peak memory is read from Linux's /proc.
"""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
import time
from functools import cache, partial
from itertools import combinations
from pathlib import Path
from statistics import median

import anndata as ad
import numpy as np
import scanpy as sc
from scipy.optimize import minimize

import scsrca

from cycle_scoring import tirosh_lists
from speed_data import imaging_cells, sparse_cells

MB = 2**20
SCRATCH = tempfile.TemporaryDirectory()


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def memory(field):
    return 1024 * int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0])


def in_fresh_process(expression, **environment):
    """Evaluate an expression on this module's names in a new interpreter, whose memory is its own."""
    code = f"import speed; print(eval({expression!r}, vars(speed)))"
    options = {"cwd": Path(__file__).parent, "env": os.environ | environment, "stdout": subprocess.PIPE}
    return [
        float(word)
        for word in subprocess.run([sys.executable, "-c", code], check=True, **options).stdout.split()
    ]


def measure(path, tool, backed=None):
    """Return the seconds, the extra memory and the peak memory of one call."""
    getattr(scsrca.tl, tool)(sparse_cells(300, 250))
    adata = ad.read_h5ad(path, backed=backed)
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    before = memory("VmRSS")
    elapsed = seconds(lambda: getattr(scsrca.tl, tool)(adata, progress=False))
    return f"{elapsed} {memory('VmHWM') - before} {memory('VmHWM')}"


def extra_memory(adata, tool="srca"):
    path = Path(SCRATCH.name, "memory.h5ad")
    ad.AnnData(adata.X, var=adata.var).write_h5ad(path)
    size = (
        sum(getattr(adata.X, part).nbytes for part in ("data", "indices"))
        if hasattr(adata.X, "nnz")
        else adata.X.nbytes
    )
    extra = in_fresh_process(f"measure({str(path)!r}, {tool!r})")[1]
    return f"extra memory {extra / MB:,.0f} MB on a matrix of {size / MB:,.0f} MB"


def race(name, ours, peer, target, rounds):
    ours()
    times = [(seconds(ours), seconds(peer)) for _ in range(rounds)]
    ratio, (mine, theirs) = median(a / b for a, b in times), map(median, zip(*times, strict=True))
    print(f"{name}: ratio {ratio:.3g} (target {target}); {mine:.2f} s against {theirs:.2f} s", flush=True)


def against_pca(name, adata, target, rounds):
    race(name, lambda: scsrca.tl.srca(adata, progress=False), lambda: sc.pp.pca(adata), target, rounds)
    print(f"    {extra_memory(adata)}")


@cache
def wide_cells():
    return sparse_cells(100_000, 20_000)


@cache
def on_disk(n_cells):
    """Write the same cells as h5ad and as zarr."""
    stem = Path(SCRATCH.name, str(n_cells))
    parts = [sparse_cells(100_000, 2000, seed) for seed in range(n_cells // 100_000)]
    adata = ad.concat(parts, index_unique="-")
    adata.write_h5ad(stem.with_suffix(".h5ad"))
    adata.write_zarr(stem.with_suffix(".zarr"))
    return stem


def compile_time(rounds):
    call = "seconds(lambda: scsrca.tl.srca(sparse_cells(300, 250)))"
    with tempfile.TemporaryDirectory() as folder:
        cold, cached = (in_fresh_process(call, NUMBA_CACHE_DIR=folder)[0] for _ in range(2))
    print(f"first call: {cold:.1f} s with compiling, {cached:.1f} s in a later process")


def sparse(rounds):
    against_pca("100,000 x 2,000 sparse", sparse_cells(100_000, 2000), 0.25, rounds)


def flagged(rounds):
    adata = ad.AnnData(wide_cells().X, var=wide_cells().var.copy())
    adata.var["highly_variable"] = np.arange(adata.n_vars) % 10 == 0
    against_pca("2,000 flagged genes of 20,000", adata, 0.35, rounds)


def dense(rounds):
    values = sparse_cells(20_000, 2000).X.toarray()
    against_pca("20,000 x 2,000 dense, mostly zeros", ad.AnnData(values), 0.5, rounds)
    values += 0.3 * np.random.default_rng(0).standard_normal(values.shape, np.float32)
    against_pca("20,000 x 2,000 dense, no zeros", ad.AnnData(values), 0.5, rounds)


def subsets(rounds):
    values = imaging_cells()
    scores = values @ np.linalg.svd(values, full_matrices=False)[2].T
    every = list(combinations(range(scores.shape[1]), 3))
    total = scores.var(axis=0).sum()

    def bfgs(subset):
        points = scores[:, subset]
        fit = minimize(
            lambda center: np.linalg.norm(points - center, axis=1).var(), np.zeros(3), method="BFGS"
        )
        return total - points.var(axis=0).sum() + fit.fun

    sample = [every[i] for i in np.random.default_rng(0).choice(len(every), 200, replace=False)]
    mse = scsrca.SRCA().fit(values).mse_
    times = [
        (
            seconds(lambda: scsrca.SRCA().fit(values)),
            seconds(lambda: list(map(bfgs, sample))) * len(every) / len(sample),
        )
        for _ in range(rounds)
    ]
    # A subset that leaves out more variance than our whole error cannot beat it, whatever BFGS finds.
    rival = min(bfgs(subset) for subset in every if total - scores[:, subset].var(axis=0).sum() <= mse)
    mine, theirs = map(median, zip(*times, strict=True))
    gain = median(b / a for a, b in times)
    print(f"8,850 x 40: {gain:,.0f} times faster than BFGS on every subset (target 100)")
    print(f"    {mine:.3f} s against {theirs:.0f} s; MSE {mse:.6f} against {rival:.6f}")


def backed(rounds):
    calls = [f"measure({str(on_disk(n).with_suffix('.h5ad'))!r}, 'srca', 'r')" for n in (100_000, 1_000_000)]
    runs = [[in_fresh_process(call) for call in calls] for _ in range(rounds)]
    ratio = median(large[0] / small[0] for small, large in runs)
    elapsed, peak = median(large[0] for _, large in runs), max(large[2] for _, large in runs)
    print(f"1,000,000 x 2,000 backed: {ratio:.1f} times the time of 100,000 (target 12); {elapsed:.1f} s")
    print(f"    peak memory of the process {peak / 2**30:.2f} GiB (target 1.5)")


def cluster(rounds):
    import zarr
    from dask.distributed import Client, LocalCluster

    group = zarr.open(on_disk(1_000_000).with_suffix(".zarr"), mode="r")
    with LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as workers, Client(workers):
        adata = ad.AnnData(ad.experimental.read_elem_lazy(group["X"], chunks=(20_000, 2000)))

        def peer():
            sc.pp.pca(adata)
            adata.obsm.pop("X_pca").compute()

        race(
            "1,000,000 x 2,000 on two dask workers",
            lambda: scsrca.tl.srca(adata, progress=False),
            peer,
            0.5,
            rounds,
        )


def cycle(rounds):
    adata, lists = wide_cells(), tirosh_lists(wide_cells())
    ours = partial(scsrca.tl.cell_cycle, adata, progress=False)
    peer = partial(sc.tl.score_genes_cell_cycle, adata, **lists)
    race("cell cycle, 100,000 x 20,000", ours, peer, 1, rounds)
    print(f"    {extra_memory(adata, 'cell_cycle')}")


def imports(rounds):
    def run(code):
        return lambda: subprocess.run([sys.executable, "-c", code], check=True)

    race("import scsrca", run("import scsrca"), run("import scanpy"), 1.1, 3 * rounds)
    everything = "import scanpy; from scsrca import *"
    race("import scanpy and all of scsrca", run(everything), run("import scanpy"), 1.1, 3 * rounds)


def plot(rounds):
    rng, path = np.random.default_rng(0), Path(SCRATCH.name, "sphere.pdf")
    angles = rng.uniform([-np.pi, -0.5], [np.pi, 0.5], (1_000_000, 2))
    adata = ad.AnnData(obsm={"X_srca": angles})
    adata.obs["phase"] = np.array(["G1", "S", "G2M"])[np.digitize(angles[:, 0], [0, 2])]
    elapsed = median(
        seconds(lambda: scsrca.pl.sphere(adata, "phase", save=path, show=False)) for _ in range(rounds)
    )
    print(f"plot of 1,000,000 cells as PDF: {elapsed:.1f} s, {path.stat().st_size / MB:.1f} MB")


CASES = {
    case.__name__: case
    for case in (compile_time, sparse, flagged, dense, subsets, cycle, backed, cluster, imports, plot)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; by default all")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    print(f"Python {platform.python_version()}, {os.cpu_count()} cores")
    for name in arguments.cases or CASES:
        CASES[name](arguments.rounds)
