import shutil
from pathlib import Path

import scsrca

project = "scsrca"
author = "the scsrca developers"
copyright = f"2026, {author}"
release = scsrca.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = f"scsrca {release}"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # scripts/run_tutorials.py runs them.
autodoc_typehints = "none"
autodoc_default_options = {"inherited-members": "BaseEstimator,TransformerMixin,object"}
napoleon_use_rtype = False
napoleon_use_ivar = True
templates_path = ["_templates"]

# Sphinx reads only below this folder.
here = Path(__file__).parent
shutil.copytree(here.parent / "tutorials", here / "generated" / "tutorials", dirs_exist_ok=True)


def keep_returns_as_written(app, what, name, obj, options, lines):
    """Our Returns sections are prose, which napoleon would take for a list of types."""
    for i, line in enumerate(lines[:-1]):
        if line == "Returns" and set(lines[i + 1]) == {"-"}:
            lines[i : i + 2] = [".. rubric:: Returns", ""]


def setup(app):
    app.connect("autodoc-process-docstring", keep_returns_as_written, priority=100)
