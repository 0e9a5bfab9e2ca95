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
import warnings
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from scsrca import read_table

from report import print_table

MIB = 2**20
N_FEATURES = 200
WIDE = (200, 60_000)
OWN_MARK = "n.d."
# Writing numbers takes far longer than reading them, and no reader gains from their repeating.
N_DISTINCT_CELLS = 200_000
DIALECTS = {
    "plain": {"sep": ",", "decimal": "."},
    "decimal commas": {"sep": ";", "decimal": ","},
    "2% na_values": {"sep": ",", "decimal": ".", "na_values": [OWN_MARK]},
}
DECIMALS = {"4 decimals": 4, "17 digits": None}


class Cost(NamedTuple):
    seconds: float
    memory: float


def write_plate(path, shape, dialect, decimals):
    """Write an imaging plate: a name and a well for each cell, then its features."""
    rng, (n_rows, n_features) = np.random.default_rng(0), shape
    values = rng.gamma(2, 2, (max(N_DISTINCT_CELLS // n_features, 20), n_features))
    if decimals is not None:
        values = values.round(decimals)
    if "na_values" in DIALECTS[dialect]:
        values[rng.random(values.shape) < 0.02] = np.nan
    sep, decimal = DIALECTS[dialect]["sep"], DIALECTS[dialect]["decimal"]
    spelled = [
        sep.join(map(repr, row)).replace(".", decimal).replace("nan", OWN_MARK) for row in values.tolist()
    ]
    with path.open("w") as file:
        print("cell", "well", *(f"feature_{i}" for i in range(n_features)), sep=sep, file=file)
        for i in range(n_rows):
            print(f"cell_{i}", f"W{i % 96}", spelled[i % len(spelled)], sep=sep, file=file)
    return np.resize(values, shape)


def read(path, dialect):
    with warnings.catch_warnings(action="ignore"):  # Of the missing values.
        return read_table(path, na_values=DIALECTS[dialect].get("na_values", ()))


def memory(field):
    return 1024 * int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0])


def measure(reader, path, dialect):
    """Print the cost of this process's first call. Only pandas is told the delimiter and decimal mark."""
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    before, start = memory("VmRSS"), time.process_time()
    if reader == "pandas":
        pd.read_csv(path, **DIALECTS[dialect])
    else:
        read(path, dialect)
    print(time.process_time() - start, memory("VmHWM") - before)


def cost(reader, path, dialect):
    command = [sys.executable, __file__, "--measure", reader, str(path), dialect]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
    return Cost(*map(float, output.split()))


def compare(path, shape, dialect, digits, rounds):
    values = write_plate(path, shape, dialect, DECIMALS[digits])
    np.testing.assert_array_equal(read(path, dialect).X, values)
    pairs = np.array([(cost("scsrca", path, dialect), cost("pandas", path, dialect)) for _ in range(rounds)])
    ours = Cost(*np.median(pairs[:, 0], axis=0))
    ratio = Cost(*np.median(pairs[:, 0] / pairs[:, 1], axis=0))
    return {
        "rows x columns": f"{shape[0]:,} x {shape[1]:,}",
        "numbers": f"{dialect}, {digits}",
        "seconds": f"{ours.seconds:.2f}",
        "time / pandas": f"{ratio.seconds:.1f}",
        "MiB": f"{ours.memory / MIB:.0f}",
        "memory / pandas": f"{ratio.memory:.1f}",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[100_000])
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--measure", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        measure(*arguments.measure)
        return
    with tempfile.TemporaryDirectory() as folder:
        long = [(n_rows, N_FEATURES) for n_rows in arguments.rows]
        cases = [*product(long, ["plain", "decimal commas"], DECIMALS)]
        cases += product([WIDE], ["plain", "2% na_values"], ["4 decimals"])
        rows = [compare(Path(folder, "plate.csv"), *case, arguments.rounds) for case in cases]
    print_table(f"Python {platform.python_version()}, pandas {pd.__version__}", rows)


if __name__ == "__main__":
    main()
