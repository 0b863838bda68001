"""How `make docs` builds the site from README.md, the pages in docs/ and the docstrings.

The pages are plain Markdown. What only the site needs is added here while they are read: the
sidebar, from the README's table of pages, and the reference, from each module's `__all__`.
"""

import inspect
import logging
import re
import shutil
from pathlib import Path
from typing import Any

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
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_attr_annotations = False
maximum_signature_line_length = 100
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project
html_show_copyright = False
html_copy_source = False

# The theme's colour schemes switch on every library's log when they are imported.
logging.getLogger("qiskit").setLevel(logging.WARNING)

HIDDEN_COLON = "\N{MODIFIER LETTER COLON}"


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


def protect_prose(app: Sphinx, what: str, *details: Any) -> None:
    """Keeps a docstring's kets and colons from being read as markup. Code stays as it is."""
    lines = details[-1]
    for number, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            lines[number] = re.sub(r"(`+[^`]*`+)|\|", lambda found: found[1] or r"\|", line)
        # In these two places napoleon takes all that stands before a colon for a type.
        if (number == 0 and what == "property") or lines[number - 1] == "Returns:":
            lines[number] = lines[number].replace(":", HIDDEN_COLON)


def restore_colons(app: Sphinx, *details: Any) -> None:
    lines = details[-1]
    lines[:] = [line.replace(HIDDEN_COLON, ":") for line in lines]


def skip_field(app: Sphinx, what: str, name: str, member: object, *details: Any) -> bool | None:
    """Leaves out the fields of a named tuple, which its own docstring describes."""
    return (member.__doc__ or "").startswith("Alias for field") or None


def add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", complete_page)
    # napoleon, which reads the sections of a docstring, has the priority 500.
    app.connect("autodoc-process-docstring", protect_prose, priority=400)
    app.connect("autodoc-process-docstring", restore_colons, priority=600)
    app.connect("autodoc-skip-member", skip_field)
    app.connect("build-finished", add_index)
