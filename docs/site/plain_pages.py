"""A Sphinx extension that keeps the manual's sources free of Sphinx's own markup.

It makes the navigation from the lists of docs/index.md, fills docs/api.md from each module's
`__all__`, and reads the examples as notebooks.
"""

import re
from importlib import import_module
from inspect import isclass

import jupytext
from numpy.typing import ArrayLike
from pygments.lexers.special import TextLexer
from sphinx.util.typing import stringify_annotation

from harness.arrays import Floats

_SECTION = re.compile(r"^## (.*)\n((?:(?!## ).*\n)*)", re.MULTILINE)
_ALIASES = {"ArrayLike": ArrayLike, "Floats": Floats}


def read_example(text):
    notebook = jupytext.reads(text, fmt="py:percent")
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
    notebook.metadata.language_info = {"name": "python"}
    return notebook


def _with_navigation(section):
    links = re.findall(r"^- \[(.*?)\]\((.*?)\.(?:md|py)\)", section[2], re.MULTILINE)
    if not links:
        return section[0]
    entries = "".join(f"{title} <{page}>\n" for title, page in links)
    return f"{section[0]}\n```{{toctree}}\n:hidden:\n:caption: {section[1]}\n\n{entries}```\n\n"


def _with_reference(section):
    module = import_module(section[1].strip("`"))
    lines = [f".. module:: {module.__name__}"]
    for name in sorted(module.__all__, key=str.lower):
        if isclass(getattr(module, name)):
            lines.append(f".. autoclass:: {name}\n   :members:\n   :undoc-members:")
        else:
            lines.append(f".. autofunction:: {name}")
    return section[0] + "\n```{eval-rst}\n" + "\n\n".join(lines) + "\n```\n\n"


def _add_directives(app, page, source):
    if page == "docs/index":
        source[0] = _SECTION.sub(_with_navigation, source[0])
    elif page == "docs/api":
        source[0] = _SECTION.sub(_with_reference, source[0])
    elif page.startswith("results/") and not page.endswith("/README"):
        # Generated tables are reached by their links, and would crowd the search results.
        source[0] = "---\norphan: true\nnosearch: true\n---\n" + source[0]


def _escape_formulas(app, kind, name, target, options, lines):
    """In `1 - |r - r*| / r*`, the bars and stars are mathematics and not reStructuredText."""
    lines[:] = [
        line
        if line.lstrip().startswith((">>>", "..."))
        else re.sub(r"`[^`]*`|(?<!\\)([*|])", lambda m: "\\" + m[1] if m[1] else m[0], line)
        for line in lines
    ]


def _shorten_types(app, kind, name, target, options, signature, returns):
    """NumPy's aliases would otherwise be spelled out, over several lines."""

    def shorten(text):
        for alias, annotation in _ALIASES.items():
            text = text and text.replace(stringify_annotation(annotation, "smart"), alias)
        return text

    return shorten(signature), shorten(returns)


def setup(app):
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", _add_directives)
    app.connect("autodoc-process-docstring", _escape_formulas)
    app.connect("autodoc-process-signature", _shorten_types)
