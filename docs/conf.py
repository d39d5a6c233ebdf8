"""Sphinx's settings. Build with: sphinx-build -W docs build/site"""

import re
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

import skts

project = "skts"
release = skts.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
templates_path = exclude_patterns = ["templates"]
default_role = "code"
smartquotes = False
myst_heading_anchors = 2
myst_enable_extensions = ["dollarmath"]
html_math_renderer = "mathml"
autodoc_typehints = "none"
numpydoc_show_class_members = numpydoc_class_members_toctree = False
html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_title = f"skts {release}"
html_show_copyright = False


def _show_examples(app: Any, name: str, source: list[str]) -> None:
    """A plain file links to each example; the site shows its code."""
    link = r"^\[\w+\.py\]\((\.\./examples/\w+\.py)\)$"
    source[0] = re.sub(link, "```{literalinclude} \\1\n```", source[0], flags=re.MULTILINE)


def _skip_routing(app: Any, kind: str, name: str, *rest: Any) -> bool | None:
    """scikit-learn adds these methods, with links into its own site."""
    return True if re.fullmatch(r"set_\w+_request", name) else None


def _write_math(translator: Any, node: Any) -> None:
    """As MathML, which a browser draws by itself, so the site needs no script and no network."""
    is_block = isinstance(node, nodes.math_block)
    math = convert(node.astext(), display="block" if is_block else "inline")
    translator.body.append(f'<div style="padding: 0.6em 0">{math}</div>' if is_block else math)
    raise nodes.SkipNode


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (_write_math, None), (_write_math, None))
    app.connect("autodoc-skip-member", _skip_routing)
    app.connect("source-read", _show_examples)
