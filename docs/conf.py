"""The settings of Sphinx, for `make docs`.

The pages are plain Markdown, with nothing in them that only Sphinx can read. What the site needs beyond
that is added here as each page is read.
"""

import re

import hpcgrain

project = "hpcgrain"
release = hpcgrain.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]

myst_enable_extensions = ["html_image"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
smartquotes_action = "De"
default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "hpcgrain"
html_copy_source = False
html_show_copyright = False

DOCSTRINGS = """
## Every name in full

```{eval-rst}
.. autoclass:: hpcgrain.Simulation
   :members:
.. autoclass:: hpcgrain.Model
.. autofunction:: hpcgrain.crystal
.. autofunction:: hpcgrain.extract
.. autoclass:: hpcgrain.Result()
   :members:
.. autofunction:: hpcgrain.load
.. autofunction:: hpcgrain.open_run
.. autoexception:: hpcgrain.InputError
```
"""


def navigation(index):
    """A part of the navigation for each table of pages in the index."""
    text = ""
    for caption, rows in re.findall(r"^\| (.*) \| what it covers \|\n((?:\|.*\n)+)", index, re.MULTILINE):
        pages = "\n".join(re.findall(r"]\(([\w-]+)\.md\)", rows))
        text += f"\n```{{toctree}}\n:hidden:\n:caption: {caption.capitalize()}\n\n{pages}\n```\n"
    return text


def complete_page(app, name, source):
    if name == "index":
        source[0] += navigation(source[0])
    elif name == "api":
        source[0] += DOCSTRINGS


def setup(app):
    app.connect("source-read", complete_page)
