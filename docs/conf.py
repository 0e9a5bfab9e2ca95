import shutil
from pathlib import Path

import scsrca

project = "scsrca"
author = "the scsrca developers"
copyright = f"2026, {author}"
release = scsrca.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
]
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = f"scsrca {release}"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # scripts/run_tutorials.py runs them.
autodoc_typehints = "none"
autodoc_default_options = {
    "inherited-members": "BaseEstimator,TransformerMixin,tuple,object",
    "exclude-members": "get_metadata_routing,set_output",  # They link to scikit-learn's own manual.
}
napoleon_custom_sections = ["Returns"]  # Ours are prose, which napoleon would take for a list of types.
napoleon_use_ivar = True
strip_signature_backslash = True  # Keeps the last character of names such as radius_.
templates_path = ["_templates"]

# Sphinx reads only below this folder.
here = Path(__file__).parent
shutil.copytree(here.parent / "tutorials", here / "generated" / "tutorials", dirs_exist_ok=True)
