"""The manual as a site: pip install ".[docs]" && sphinx-build -W docs site"""

from docutils import nodes
from latex2mathml.converter import convert

import volsynth

project, release = "volsynth", volsynth.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinxarg.ext"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
# Smart quotes would turn the two hyphens of a flag into a dash.
smartquotes = False
default_role = "literal"

autodoc_default_options = {"members": True, "inherited-members": "object,tuple", "imported-members": True}
autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"
maximum_signature_line_length = 100

html_theme = "furo"
html_title = f"volsynth {release}"
html_show_copyright = html_copy_source = False
# Browsers draw MathML by themselves, so the site fetches no script or font.
html_math_renderer = "mathml"


def write_mathml(translator, node):
    is_block = isinstance(node, nodes.math_block)
    mathml = convert(node.astext(), display="block" if is_block else "inline")
    translator.body.append(f'<div class="math">{mathml}</div>' if is_block else mathml)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
