"""The settings of Sphinx, for `make docs`.

The pages are plain Markdown, with nothing in them that only Sphinx can read. What the site needs beyond
that is added here as each page is read.
"""

import re
from pathlib import Path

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

README = Path(__file__).parent.parent / "README.md"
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


def front_page():
    """The README with its paths seen from docs/, and a part of the navigation for each table of pages."""
    text = README.read_text(encoding="utf-8")
    for caption, rows in re.findall(r"^\| (.*) \| what it covers \|\n((?:\|.*\n)+)", text, re.MULTILINE):
        pages = "\n".join(re.findall(r"]\(docs/([\w-]+)\.md\)", rows))
        text += f"\n```{{toctree}}\n:hidden:\n:caption: {caption.capitalize()}\n\n{pages}\n```\n"
    return re.sub(r'(]\(|src=")(?!https?:|#)', r"\1../", text).replace("../docs/", "")


def complete_page(app, name, source):
    if name == "index":
        source[0] = front_page()
    elif name == "api":
        source[0] += DOCSTRINGS


def setup(app):
    app.connect("source-read", complete_page)
