"""How `make docs` builds the site from README.md, the pages in docs/ and the docstrings.

The pages are plain Markdown. What only the site needs is added here while they are read: the
sidebar, from the README's table of pages, and the reference, from each module's `__all__`.
"""

import inspect
import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

import qnm_plugins as qnm

project = "qnm-plugins"
release = qnm.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

root_doc = "README"
include_patterns = ["README.md", "docs/**.md"]
myst_heading_anchors = 3
highlight_language = "none"
# Docstrings put code between single backticks, as Markdown does.
default_role = "code"

autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_use_ivar = True
maximum_signature_line_length = 100
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project
html_show_copyright = False
html_copy_source = False


def sidebar(readme: str) -> str:
    """A table of contents for each row of the README's table of pages."""
    table = readme.partition("\n## Documentation\n")[2].partition("\n## ")[0]
    trees = []
    for part, cell in re.findall(r"^\| (.+?) \| (.*\]\(docs/.*) \|$", table, re.MULTILINE):
        pages = "\n".join(re.findall(r"\]\((docs/\S+)\.md\)", cell))
        trees.append(f"\n```{{toctree}}\n:hidden:\n:caption: {part}\n\n{pages}\n```\n")
    return "".join(trees)


def reference(page: str) -> str:
    """The page, with the docstrings of each module under the heading that names it."""

    def section(heading: re.Match[str]) -> str:
        module = getattr(qnm, heading[1]) if heading[1] else qnm
        lines = [f".. currentmodule:: {module.__name__}"]
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isfunction(value):
                lines.append(f".. autofunction:: {name}")
            elif inspect.isclass(value):
                lines.append(f".. autoclass:: {name}\n   :members:")
        return f"{heading[0]}\n```{{eval-rst}}\n" + "\n\n".join(lines) + "\n```\n"

    return re.sub(r"^## qnm(?:\.(\w+))?\n\n(?:.+\n)+", section, page, flags=re.MULTILINE)


def complete_page(app: Sphinx, name: str, source: list[str]) -> None:
    # Pygments knows no language "stim", and its comments and numbers read well as plain text.
    source[0] = source[0].replace("```stim\n", "```text\n")
    if name == root_doc:
        source[0] += sidebar(source[0])
    elif name == "docs/reference":
        source[0] = reference(source[0])


def escape_bars(app: Sphinx, *details: object) -> None:
    """Keeps a ket such as |1⟩ in a docstring from being read as markup. Code stays as it is."""
    lines = details[-1]
    for number, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            lines[number] = re.sub(r"(`+[^`]*`+)|\|", lambda found: found[1] or r"\|", line)


def add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", complete_page)
    app.connect("autodoc-process-docstring", escape_bars)
    app.connect("build-finished", add_index)
