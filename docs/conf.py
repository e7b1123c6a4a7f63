"""Sphinx's settings. The sources are docs/ and notebooks/, so the checkout is the source folder."""

import inspect

import pymc as pm
from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

import bayescop as bc

project, release = "bayescop", bc.__version__
copyright = "the bayescop developers"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

root_doc = "docs/index"
include_patterns = ["docs/*.md", "notebooks/*.ipynb"]
exclude_patterns = [".*", "out"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # `make notebooks` executes them in place.

default_role = "literal"
autodoc_typehints = "none"
napoleon_use_rtype = False
napoleon_use_ivar = True

html_theme = "pydata_sphinx_theme"
html_title = "bayescop"
html_show_sourcelink = False
html_math_renderer = "mathml"
html_theme_options = {"secondary_sidebar_items": {"**": ["page-toc"], "docs/catalogue": []}}
html_static_path, html_css_files = ["static"], ["manual.css"]
html_sidebars = {page: [] for page in ("*/tutorial", "*/api", "*/bibliography", "*/development")}


def directive(module, name):
    item = getattr(module, name)
    if not inspect.isclass(item):
        return f".. autofunction:: {module.__name__}.{name}"
    if issubclass(item, pm.Distribution):
        arguments = inspect.signature(item.dist).parameters.values()
        signature = inspect.Signature([x.replace(annotation=x.empty) for x in arguments])
        return f".. autoclass:: {module.__name__}.{name}{signature}"
    members = "\n   :members:\n   :inherited-members: tuple, BaseException"
    return f".. autoclass:: {module.__name__}.{name}{members if module is bc else ''}"


def whole_reference(app, page, source):
    """Replace api.md, which has one line for each name, by the whole docstrings."""
    if page != "docs/api":
        return
    source[0] = "# Reference\n\nA distribution takes a name before its arguments, or `.dist()`.\n"
    for module in bc, bc.models, bc.stats:
        public = getattr(module, "__all__", [x for x in dir(module) if not x.startswith("_")])
        names = [x for x in sorted(public) if callable(getattr(module, x))]
        entries = "\n\n".join(directive(module, name) for name in names)
        title = module.__name__.replace("bayescop", "bc")
        source[0] += f"\n## {title}\n\n```{{eval-rst}}\n{entries}\n```\n"


def write_mathml(writer, node):
    """Browsers show MathML by themselves, while MathJax needs the internet."""
    writer.body.append(tex2mathml(node.astext(), as_block=isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", whole_reference)
