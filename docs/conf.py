"""The site. Its source is the repository's root, so that links work in a clone as well."""

import shutil
from pathlib import Path
from typing import Any

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

from heterofit import __version__

CONTENTS = {
    "Guides": [f"docs/{name}" for name in ("app", "variance", "growth", "ordinal", "pymc")]
    + ["docs/studies", "docs/uncertainty", "docs/reports", "docs/from-r"],
    "Worked examples": [
        f"notebooks/{name}"
        for name in ("variance", "chart", "growth", "survey", "ordinal", "study")
    ],
    "Evidence": ["docs/validation", "docs/published", "docs/performance"],
    "Reference": [
        *(f"docs/{name}" for name in ("command", "files", "interface", "api/index")),
        *(f"docs/reference/{name}" for name in ("ring-tests", "variance-fits", "charts")),
        "docs/reference/using-charts",
        *(f"docs/reference/{name}" for name in ("growth-fits", "surveys", "ordinal-fits")),
        *(f"docs/reference/{name}" for name in ("ordinal-links", "biclusters")),
    ],
    "The project": ["docs/architecture", "heterofit/data/README"],
}
_INTERNAL = {"data", "recipe", "inference", "report"}

project = html_title = "heterofit"
release, copyright = __version__, "The heterofit developers"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
root_doc = "README"
include_patterns = ["README.md", "docs/**", "notebooks/*.ipynb", "heterofit/data/README.md"]
exclude_patterns = [".*", "build", "tests", "**/.ipynb_checkpoints"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the tests run them
nb_merge_streams = True

add_module_names = False
autodoc_default_options = {
    "members": True,
    "undoc-members": True,
    "inherited-members": "BaseException, Mapping",
}
autodoc_typehints = "none"
napoleon_use_param = napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_copy_source = False


def _add_contents(app: Any, name: str, source: list[str]) -> None:
    for caption, pages in CONTENTS.items() if name == root_doc else ():
        listed = "\n".join(pages)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{listed}\n```\n"


def _equation(writer: Any, node: Any) -> None:
    block = isinstance(node, nodes.math_block)
    mathml = tex2mathml(" ".join(node.astext().split()), as_block=block)
    writer.body.append(f'<div class="equation">{mathml}</div>' if block else mathml.strip())
    raise nodes.SkipNode


def _is_internal(app: Any, what: str, name: str, *_: Any) -> bool | None:
    return name in _INTERNAL or None


def _add_index(app: Any, failure: Exception | None) -> None:
    if failure is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (_equation, None), (_equation, None))
    app.connect("source-read", _add_contents)
    app.connect("autodoc-skip-member", _is_internal)
    app.connect("build-finished", _add_index)
