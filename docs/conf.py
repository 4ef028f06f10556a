"""The settings of the documentation site. `./run docs` builds it into build/site."""

import os
import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

from orient_core import __version__

project = "OrientLab"
release = __version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]

# The pages are read where they lie in the checkout, so that one link serves both the site and the repository.
root_doc = "README"
include_patterns = ["*.md", "docs/*.md", "examples/*.ipynb", "docs/pictures/*"]
exclude_patterns = [".*", "build", "benchmarks", "tests"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 600
nb_output_stderr = "remove"
# This renderer puts the plotting library into the page, so the site needs no network.
os.environ["PLOTLY_RENDERER"] = "notebook"

autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
default_role = "code"

html_theme = "furo"
html_title = f"OrientLab {release}"
html_favicon = "../assets/logo.svg"
html_show_copyright = False
html_copy_source = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]

_CONTENTS = {
    "Start": ["docs/tutorial"],
    "Tasks": [
        "docs/teaching",
        "docs/classroom",
        "docs/sweeps",
        "docs/maps",
        "docs/trust",
        "docs/diagnosis",
        "docs/collecting",
        "docs/compare",
    ],
    "Concepts": ["docs/methods", "docs/refinement", "docs/glossary"],
    "Reference": [
        "docs/app",
        "docs/cli",
        "docs/api",
        "examples/*",
        "docs/reference",
        "docs/formats",
        "docs/saved-runs",
        "docs/limits",
        "docs/rules",
    ],
    "Evidence": ["docs/benchmarks", "docs/paper"],
    "Development": ["docs/architecture", "CONTRIBUTING", "CHANGELOG"],
}
# Plotly asks a server on the internet for a MathJax of its own, which no figure of ours needs.
_REMOTE_SCRIPT = re.compile(r'<script[^>]*src="https://[^"]*"[^>]*></script>')


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_contents)
    app.connect("html-page-context", _stay_offline)
    app.connect("build-finished", _add_index)


def _add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    if page == root_doc:
        for caption, pages in _CONTENTS.items():
            lines = ["", "```{toctree}", ":hidden:", ":glob:", f":caption: {caption}", *pages, "```", ""]
            source[0] += "\n".join(lines)


def _stay_offline(app: Sphinx, page: str, template: str, context: dict[str, str], tree: object) -> None:
    if "body" in context:
        context["body"] = _REMOTE_SCRIPT.sub("", context["body"])


def _add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copyfile(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))
