"""Sphinx's settings for the manual: python -m sphinx -c docs/site . build/site

The source folder is the repository, so that a link which works there also works on the site.
"""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

import harness

sys.path.insert(0, str(Path(__file__).parent))

project = html_title = "prognostics-harness"
release = harness.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "plain_pages"]

root_doc = "docs/index"
include_patterns = [
    "README.md",
    "CONTRIBUTING.md",
    "docs/*.md",
    "docs/examples/*.py",
    "results/reference/**.md",
]
exclude_patterns = [".*", "build"]
myst_heading_anchors = 4
highlight_language = "none"
smartquotes = False  # They would turn the two hyphens of an option into a dash.

nb_custom_formats = {".py": "plain_pages.read_example"}
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 600
nb_execution_excludepatterns = [] if find_spec("torch") else ["pytorch_*"]
nb_merge_streams = True
if data := os.environ.get("HARNESS_DATA"):
    os.environ["HARNESS_DATA"] = str(Path(data).resolve())  # The examples run in another folder.

default_role = "literal"  # The docstrings mark code with single backticks.
autodoc_member_order = "bysource"
napoleon_use_ivar = True  # Otherwise a field under "Attributes:" would be described twice.
maximum_signature_line_length = 80
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_show_copyright = False
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_extra_path = ["index.html"]
