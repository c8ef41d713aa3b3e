"""The site's configuration. `make docs` builds it, with no network and without running any example.

The source folder is the root of the repository, so one relative link between pages, notebooks and
scripts works both there and on the site.
"""

import re
from pathlib import Path

import bayesimpute

project = "bayesimpute"
release = bayesimpute.__version__
root_doc = "docs/index"
include_patterns = ["docs/**", "notebooks/*.ipynb", "CONTRIBUTING.md"]
exclude_patterns = [".*", "**/.*", "build", "docs/_site"]
templates_path = [str(Path(__file__).with_name("_site") / "templates")]

extensions = [
    "myst_nb",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_copybutton",
    "sphinx-mathjax-offline",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"

default_role = "py:obj"
add_module_names = False
autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"
copybutton_exclude = ".linenos, .gp, .go"

html_theme = "pydata_sphinx_theme"
html_title = project
html_static_path = ["_site/static"]
html_extra_path = ["_site/root"]
html_css_files = ["site.css"]
html_copy_source = html_show_sourcelink = html_show_copyright = False
html_sidebars = {"docs/index": [], "docs/tutorial": []}
html_theme_options = {"navbar_align": "left", "header_links_before_dropdown": 7}


def list_contents(app, name, source):
    """In a folder's index.md, a plain list of pages becomes the site's table of contents."""

    def toctree(found):
        pages = re.findall(r"\((\S+)\.md\)", found["list"])
        caption = [f":caption: {found['caption']}"] if found["caption"] else []
        return "\n".join(["```{toctree}", ":maxdepth: 1", *caption, "", *pages, "```\n"])

    if name.endswith("/index"):
        listed = r"(?m)^(?:## (?P<caption>.*)\n\n)?(?P<list>(?:- \[.*\]\(\S+\.md\)\n)+)"
        source[0] = re.sub(listed, toctree, source[0])


def setup(app):
    app.connect("source-read", list_contents)
