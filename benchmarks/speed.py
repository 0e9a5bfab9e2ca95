"""Time scsrca against its peers: ``python benchmarks/speed.py [case ...]``.

Each ratio is the median over rounds that run both sides back to back. Run it on an idle machine. The
cases on disk write about 5 GB to the temporary folder; ``ten_million``, which runs only if named, writes
17 GB. Peak memory is read from Linux's /proc.
"""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
import time
from functools import cache, partial
from importlib.metadata import version
from importlib.util import find_spec
from itertools import combinations
from pathlib import Path
from statistics import median

import anndata as ad
import numpy as np
import scanpy as sc
from scipy.optimize import minimize

import scsrca

from cycle_scoring import tirosh_lists
from reference_data import MissingDataError
from speed_data import (
    densely_scaled,
    imaging_cells,
    intestine_cells,
    sparse_cells,
    tissue_cells,
    write_repeated,
)

MB = 2**20
# tl.srca chooses among this many principal axes, so every peer is asked for as many.
N_AXES = 20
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
    """Return the seconds, the extra memory, the peak memory and the processor seconds of one call."""
    call = partial(getattr(scsrca.tl, tool), progress=False)
    call(sparse_cells(45_000, 2000))  # Large enough to load the kernels.
    adata = ad.read_h5ad(path, backed=backed)
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    before, started = memory("VmRSS"), time.process_time()
    elapsed = seconds(lambda: call(adata))
    return f"{elapsed} {memory('VmHWM') - before} {memory('VmHWM')} {time.process_time() - started}"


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
    aim = "" if target is None else f" (target {target})"
    print(f"{name}: ratio {ratio:.3g}{aim}; {mine:.2f} s against {theirs:.2f} s", flush=True)


def other_pcas(values):
    """Yield the other libraries that are installed. They get all cores, and their input ready made."""
    if find_spec("crest"):
        import crest

        yield "crest-sc", partial(crest.tl.pca, crest.BioFrame.from_scipy(values), n_comps=N_AXES)
    if find_spec("scranpy"):
        import scranpy

        yield "scranpy", partial(scranpy.run_pca, values.T, number=N_AXES, num_threads=os.cpu_count())


def against_pca(name, adata, rounds, target=None, default_target=None, others=()):
    ours = partial(scsrca.tl.srca, adata, progress=False)
    race(
        f"{name}, against sc.pp.pca(n_comps={N_AXES})",
        ours,
        partial(sc.pp.pca, adata, n_comps=N_AXES),
        target,
        rounds,
    )
    if default_target is not None:
        race("    against its default of 50", ours, partial(sc.pp.pca, adata), default_target, rounds)
    for library, peer in others:
        race(f"    against {library}", ours, peer, None, rounds)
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


def leng_twice():
    def analyse(adata):
        scsrca.tl.srca(adata)
        scsrca.tl.cell_cycle(adata)

    return " ".join(str(seconds(partial(analyse, scsrca.datasets.leng2015()))) for _ in range(2))


def large_once():
    return seconds(partial(scsrca.tl.srca, sparse_cells(50_000, 2000), progress=False))


def first_run(rounds):
    with tempfile.TemporaryDirectory() as folder:
        (first, again), (later, _) = (
            in_fresh_process("leng_twice()", NUMBA_CACHE_DIR=folder) for _ in range(2)
        )
        cold, cached = (in_fresh_process("large_once()", NUMBA_CACHE_DIR=folder)[0] for _ in range(2))
    print(
        f"tl.srca and tl.cell_cycle on leng2015, first after installing: ratio {first / later:.2g} (target 3)"
    )
    print(f"    {first:.2f} s against {later:.2f} s in a later process, and {again:.2f} s in the same")
    print(f"tl.srca on 50,000 x 2,000: {cold:.1f} s with compiling, {cached:.1f} s in a later process")


def sparse(rounds):
    adata = sparse_cells(100_000, 2000)
    against_pca("100,000 x 2,000 sparse", adata, rounds, 0.3, 0.25, other_pcas(adata.X))


def tissue(rounds):
    adata = tissue_cells(100_000)
    against_pca("100,000 x 2,000 from intestine", adata, rounds, 0.3, others=other_pcas(adata.X))


def flagged(rounds):
    adata = ad.AnnData(wide_cells().X, var=wide_cells().var.copy())
    adata.var["highly_variable"] = np.arange(adata.n_vars) % 10 == 0
    against_pca("2,000 flagged genes of 20,000", adata, rounds)


def scaled(rounds):
    against_pca("50,000 x 2,000 scaled", densely_scaled(sparse_cells(50_000, 2000)), rounds, 0.45)
    against_pca("50,000 x 2,000 from intestine, scaled", densely_scaled(tissue_cells(50_000)), rounds, 0.45)


def regressed(rounds):
    adata = densely_scaled(tissue_cells(50_000), regress=True)
    against_pca("50,000 x 2,000 from intestine, regressed and scaled", adata, rounds)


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


def ten_million(rounds):
    """Run once, whatever the rounds. Both files repeat the same 100,000 cells."""
    cells, path, runs = sparse_cells(100_000, 2000), Path(SCRATCH.name, "repeated.h5ad"), []
    for times in (10, 100):
        write_repeated(path, cells, times)
        runs.append(in_fresh_process(f"measure({str(path)!r}, 'srca', 'r')"))
        path.unlink()
    (small, _, small_peak, small_busy), (large, _, peak, busy) = runs
    print(f"10,000,000 x 2,000 backed: {large / small:.1f} times the time of a million (target 12)")
    print(f"    {large:.0f} s against {small:.1f} s; processor time {busy:.0f} s against {small_busy:.1f} s")
    print(
        f"    peak memory of the process {peak / 2**30:.2f} GiB (target 4) against {small_peak / 2**30:.2f}"
    )


def cluster(rounds):
    import zarr
    from dask.distributed import Client, LocalCluster

    group = zarr.open(on_disk(1_000_000).with_suffix(".zarr"), mode="r")
    with LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as workers, Client(workers):
        adata = ad.AnnData(ad.experimental.read_elem_lazy(group["X"], chunks=(20_000, 2000)))

        def peer():
            sc.pp.pca(adata, n_comps=N_AXES)
            adata.obsm.pop("X_pca").compute()

        race(
            "1,000,000 x 2,000 on two dask workers",
            lambda: scsrca.tl.srca(adata, progress=False),
            peer,
            0.5,
            rounds,
        )


def cycle(rounds):
    for route, cells in {
        "contrasts": wide_cells,
        "the reference": partial(intestine_cells, 100_000, 20_000),
    }.items():
        adata = cells()
        ours = partial(scsrca.tl.cell_cycle, adata, progress=False)
        peer = partial(sc.tl.score_genes_cell_cycle, adata, **tirosh_lists(adata))
        race(f"cell cycle by {route}, 100,000 x 20,000", ours, peer, 1, rounds)


def cycle_backed(rounds):
    path = Path(SCRATCH.name, "intestine.h5ad")
    write_repeated(path, intestine_cells(100_000, 2000), 10)
    elapsed, _, peak, _ = in_fresh_process(f"measure({str(path)!r}, 'cell_cycle', 'r')")
    print(f"cell cycle, 1,000,000 x 2,000 backed: {elapsed:.1f} s; peak {peak / 2**30:.2f} GiB (target 1.5)")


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


USUAL = (
    sparse,
    tissue,
    first_run,
    flagged,
    scaled,
    regressed,
    subsets,
    cycle,
    cycle_backed,
    backed,
    cluster,
    imports,
    plot,
)
CASES = {case.__name__: case for case in (*USUAL, ten_million)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; by default all but the last")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    print(f"Python {platform.python_version()}, scanpy {version('scanpy')}, {os.cpu_count()} cores")
    for case in [CASES[name] for name in arguments.cases] or USUAL:
        try:
            print(f"    ({case.__name__} took {seconds(partial(case, arguments.rounds)):.0f} s)", flush=True)
        except MissingDataError as error:
            print(f"{case.__name__} skipped: {error}")
