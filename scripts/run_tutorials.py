"""Run the tutorial notebooks, each in an empty folder, and fail on any error."""

import argparse
import os
import re
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

TUTORIALS = Path(__file__).parents[1] / "tutorials"


def has_its_data(notebook):
    folder = os.environ.get("SCSRCA_DATA_DIR")
    return all(folder and Path(folder, name).exists() for name in notebook.metadata.get("needs_files", []))


def run(notebook):
    with tempfile.TemporaryDirectory() as folder:
        options = {"timeout": 600, "record_timing": False, "coalesce_streams": True}
        NotebookClient(notebook, resources={"metadata": {"path": folder}}, **options).execute()
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                # Where a warning came from differs with every machine and run.
                output.text = re.sub(r"^\S+\.py:\d+: (.*\n)(?:  .*\n)?", r"\1", output.text, flags=re.M)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, default=sorted(TUTORIALS.glob("*.ipynb")))
    parser.add_argument("--write", action="store_true", help="store the new outputs in the notebooks")
    parser.add_argument("--download", action="store_true", help="fetch missing data instead of skipping")
    arguments = parser.parse_args()
    for path in arguments.notebooks:
        notebook = nbformat.read(path, as_version=4)
        if not (arguments.download or has_its_data(notebook)):
            print(f"{path.name}: skipped, as its data are not in SCSRCA_DATA_DIR")
            continue
        run(notebook)
        if arguments.write:
            nbformat.write(notebook, path)
        print(f"{path.name}: ran", flush=True)
