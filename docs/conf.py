"""Sphinx's settings, for `make docs`.

The site's source is the whole repository, so that a page's links to notebooks, reports and model
files are the same on the site as in a clone. Its contents are listed here and not in the pages,
which are plain Markdown.
"""

import inspect
import re
from pathlib import Path

from docutils import nodes
from sphinx import addnodes

import bayesmix as bm

GUIDES = """cluster data models families measurements fitting queries convergence plots choosing-k
covariates components workflow papers large-tables own-family command-line"""
METHODS = """reading cluster models priors em gibbs running diagnostics selection queries
file-format"""
CONTENTS = {
    "Start here": ["docs/getting-started", "docs/migrating", "docs/examples", "docs/glossary"],
    "Guides": [f"docs/guides/{name}" for name in GUIDES.split()],
    "Reference": ["docs/reference"],
    "Methods": [f"docs/methods/{name}" for name in METHODS.split()],
    "The project": ["docs/performance", "docs/upgrading", "docs/architecture", "CONTRIBUTING"],
}
RETURNED = {
    "Selection": "bayesmix._results.selection.Selection",
    "Diagnosis": "bayesmix._results.diagnosis.Diagnosis",
    "CredibleBall": "bayesmix._analysis.best_partition.CredibleBall",
    "KMeans": "bayesmix._kmeans.KMeans",
}
CHILDREN = {"README": CONTENTS, "docs/examples": {"": ["/notebooks/*"]}}

project, release, root_doc = "bayesmix", bm.__version__, "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**", "notebooks/*.ipynb"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
exclude_patterns = ["docs/theme"]
templates_path = [str(Path(__file__).parent / "theme" / "templates")]

myst_heading_anchors = 3
nb_execution_mode = "off"  # the notebooks are stored with their outputs
add_module_names = False
default_role = "literal"
autodoc_typehints = "none"  # the docstrings say in words what each argument takes
autodoc_preserve_defaults = True
napoleon_use_ivar = True
napoleon_use_rtype = napoleon_attr_annotations = False
smartquotes_action = "D"  # dashes only, since "full" in a docstring is Python's string
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"bayesmix {release}"
html_static_path = ["theme/static"]
html_css_files = ["site.css"]
html_additional_pages = {"index": "index.html"}
html_copy_source = html_show_copyright = False


def with_contents(app, name, source):
    for caption, pages in CHILDREN.get(name, {}).items():
        options = ":hidden:\n:glob:\n" + (f":caption: {caption}\n" if caption else "")
        source[0] += "\n```{toctree}\n" + options + "\n" + "\n".join(pages) + "\n```\n"


def with_equations(app, what, name, member, options, lines):
    """A docstring sets an equation off by indenting it, where reStructuredText wants a `::`."""
    text = re.sub(r"\n\n(?=    \S)", "\n\n::\n\n", "\n".join(lines))
    lines[:] = text.split("\n")


def with_links(app, doctree):
    """Code such as `gibbs`, `bm.plot.trace(post)` or `post.diagnose()` leads to the reference."""
    for code in list(doctree.findall(nodes.literal)):
        holder = code.parent.parent if type(code.parent) is nodes.inline else code.parent
        is_free = isinstance(holder, nodes.paragraph)  # and so in no link or heading
        if is_free and (target := _named_by(code.astext())):
            link = addnodes.pending_xref("", refdomain="py", reftype="obj", reftarget=target)
            link["refwarn"] = True  # so a name that the reference lacks fails the build
            code.replace_self(link)
            link += code


def _named_by(code):
    path = re.sub(r"^bm\.|\(.*\)$", "", code)
    path = re.sub(r"^fit\.", "Fit.", re.sub(r"^post\.", "Posterior.", path))
    first, _, rest = path.partition(".")
    if path in RETURNED or re.search(r"\b_", path):
        return RETURNED.get(path)
    if first in bm.__all__:
        member = getattr(getattr(bm, first), rest, None) if rest else getattr(bm, first)
        return f"bayesmix.{path}" if callable(member) or isinstance(member, property) else None
    owners = (own for own in (bm.Posterior, bm.Fit) if inspect.isfunction(getattr(own, path, None)))
    return next((f"bayesmix.{own.__name__}.{path}" for own in owners), None)


def without_constructor(app, what, name, member, options, signature, returns):
    """Users never make a result, and its fields are private."""
    is_result = what == "class" and member.__name__ in ("Fit", "Posterior", *RETURNED)
    return ("", None) if is_result else None


def setup(app):
    app.connect("autodoc-process-signature", without_constructor)
    app.connect("source-read", with_contents)
    app.connect("autodoc-process-docstring", with_equations, priority=400)
    app.connect("doctree-read", with_links)
