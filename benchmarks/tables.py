"""Time ``read_table`` against ``pandas.read_csv``: ``python benchmarks/tables.py [--rows N ...]``.

Each round runs both readers back to back, each in a new interpreter, and each figure is the median over
rounds. Time is the processor's. Memory is the peak beyond what the imports took, read from Linux's /proc.
The largest file takes 400 MB in the temporary folder.
"""

import argparse
import platform
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from scsrca import read_table

from report import print_table

MIB = 2**20
N_FEATURES = 200
# Writing numbers takes far longer than reading them, and no reader gains from their repeating.
N_DISTINCT_ROWS = 1000
DIALECTS = {"plain": {"sep": ",", "decimal": "."}, "decimal commas": {"sep": ";", "decimal": ","}}
DECIMALS = {"4 decimals": 4, "17 digits": None}


class Cost(NamedTuple):
    seconds: float
    memory: float


def write_plate(path, n_rows, dialect, decimals):
    """Write an imaging plate: a name and a well for each cell, then its features."""
    rng = np.random.default_rng(0)
    values = rng.gamma(2, 2, (N_DISTINCT_ROWS, N_FEATURES))
    if decimals is not None:
        values = values.round(decimals)
    sep, decimal = DIALECTS[dialect]["sep"], DIALECTS[dialect]["decimal"]
    spelled = [sep.join(map(repr, row)).replace(".", decimal) for row in values.tolist()]
    with path.open("w") as file:
        print("cell", "well", *(f"feature_{i}" for i in range(N_FEATURES)), sep=sep, file=file)
        for i in range(n_rows):
            print(f"cell_{i}", f"W{i % 96}", spelled[i % N_DISTINCT_ROWS], sep=sep, file=file)
    return np.resize(values, (n_rows, N_FEATURES))


def memory(field):
    return 1024 * int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0])


def measure(reader, path, dialect):
    """Print the cost of this process's first call. Only pandas is told the dialect."""
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    before, start = memory("VmRSS"), time.process_time()
    if reader == "pandas":
        pd.read_csv(path, **DIALECTS[dialect])
    else:
        read_table(path)
    print(time.process_time() - start, memory("VmHWM") - before)


def cost(reader, path, dialect):
    command = [sys.executable, __file__, "--measure", reader, str(path), dialect]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
    return Cost(*map(float, output.split()))


def compare(path, n_rows, dialect, digits, rounds):
    values = write_plate(path, n_rows, dialect, DECIMALS[digits])
    np.testing.assert_allclose(read_table(path).X, values, rtol=2e-15)
    pairs = np.array([(cost("scsrca", path, dialect), cost("pandas", path, dialect)) for _ in range(rounds)])
    ours = Cost(*np.median(pairs[:, 0], axis=0))
    ratio = Cost(*np.median(pairs[:, 0] / pairs[:, 1], axis=0))
    return {
        "rows": f"{n_rows:,}",
        "numbers": f"{dialect}, {digits}",
        "seconds": f"{ours.seconds:.2f}",
        "time / pandas": f"{ratio.seconds:.1f}",
        "MiB": f"{ours.memory / MIB:.0f}",
        "memory / pandas": f"{ratio.memory:.1f}",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[10_000, 100_000])
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--measure", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        measure(*arguments.measure)
        return
    with tempfile.TemporaryDirectory() as folder:
        cases = product(DECIMALS, arguments.rows, DIALECTS)
        path = Path(folder, "plate.csv")
        rows = [compare(path, n_rows, dialect, digits, arguments.rounds) for digits, n_rows, dialect in cases]
    print_table(f"Python {platform.python_version()}, pandas {pd.__version__}; targets: 3 and 1.5", rows)


if __name__ == "__main__":
    main()
