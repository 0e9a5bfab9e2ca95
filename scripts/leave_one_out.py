"""Score each study on a reference learned without it: ``python scripts/leave_one_out.py SOURCES``.

It needs what build_markers.py needs, and ``benchmarks`` on the path.
"""

import sys
import warnings
from unittest.mock import patch

import pandas as pd

from scsrca._genes.markers import table as marker_table

import cycle_cases
from build_markers import build
from cycle_scoring import by_scsrca
from gene_names import name_table
from report import print_table
from studies import load_studies


def sorted_leng(method):
    figures = cycle_cases.sorted_set(method, "Leng")
    return {f"Leng: {name}": figures[name] for name in ("arc accuracy", "labels")}


CASES = {
    "PBMC": [cycle_cases.blood],
    "intestine": [cycle_cases.intestine],
    "pancreas": [cycle_cases.pancreas],
    "mixology": [cycle_cases.mixology],
    "marrow": [cycle_cases.marrow],
    "Leng": [sorted_leng, cycle_cases.single_phases, cycle_cases.arrest],
}


def rows(folder):
    names = name_table(folder)
    studies = load_studies(folder, names)
    for left_out, cases in CASES.items():
        built = build(folder, names, {name: study for name, study in studies.items() if name != left_out})
        tables = {name: pd.DataFrame(table).reset_index(drop=True) for name, table in built.items()}
        marker_table._known_names.cache_clear()
        with patch.object(marker_table, "_parsed", tables.__getitem__):
            for case in cases:
                for name, figure in case(by_scsrca).items():
                    yield {"case": name, "without its study": f"{figure:.3f}"}


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    print_table("Left out", list(rows(sys.argv[1])))
