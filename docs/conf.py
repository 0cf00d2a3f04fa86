"""Sphinx settings. Building runs every example, and needs no network."""

import contextlib
import io
import re
import sys
from pathlib import Path

from sphinx_gallery.sorting import ExplicitOrder

import gpde_ops
from gpde_ops.cli import main

sys.path.insert(0, str(Path(__file__).parent / "_tools"))  # For notebooks.py.

project, release = "gpde-ops", gpde_ops.__version__
extensions = [
    "myst_nb",
    "notebooks",
    "sphinx-mathjax-offline",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "examples", "_generated/reproduction/*.md", "**.ipynb"]
default_role = "py:obj"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_raise_on_error, nb_execution_timeout, nb_execution_in_temp = True, 300, True
nb_merge_streams, nb_output_stderr = True, "remove"  # Matplotlib reports building its font cache.
nb_code_prompt_show, nb_code_prompt_hide = "Show the solution", "Hide the solution"
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_inherit_docstrings = False
napoleon_use_ivar = True
templates_path = ["_templates"]

html_theme, html_title = "pydata_sphinx_theme", "gpde-ops"
html_show_copyright = html_show_sourcelink = False
html_theme_options = {"secondary_sidebar_items": []}  # Code and formulas need the width.
html_static_path, html_css_files = ["_static"], ["tables.css"]
html_context = {"default_mode": "light"}

ORDER = [
    "classifier_scores",
    "fit",
    "scribbles",
    "volume",
    "graph",
    "restoration",
    "chunked_raster",
    "perona_malik",
    "gray_scott",
    "turing",
    "conductivity",
    "learned_kernel",
    "keller_segel",
    "adhesion",
    "cahn_hilliard",
    "fisher_kpp",
    "aggregation",
    "traffic",
    "peridynamics",
    "softening_bar",
    "fractional",
    "obstacle",
    "p_laplacian",
    "neural_field",
    "kuramoto",
    "opinions",
    "allen_cahn",
    "graph_mbo",
    "assignment_flow",
    "nonlocal_tv",
    "sparse_pca",
]
sphinx_gallery_conf = {
    "examples_dirs": ["examples/howto", "examples/models"],
    "gallery_dirs": ["gallery/howto", "gallery/models"],
    "filename_pattern": r"\.py$",
    "within_subsection_order": ExplicitOrder([f"{name}.py" for name in ORDER]),
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": 3600,
    "show_signature": False,
    "remove_config_comments": True,
    "capture_repr": (),
}
suppress_warnings = ["config.cache"]  # The order above cannot be pickled.

GENERATED = Path(__file__).parent / "_generated"
GENERATED.mkdir(exist_ok=True)
for command in "label", "fit", "course", "demo", "verify", "reproduce":
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([command, "--help"])
    (GENERATED / f"{command}.txt").write_text(text.getvalue(), "utf-8")
with contextlib.redirect_stdout(io.StringIO()):  # Its report becomes a page.
    if main(["reproduce", "-o", str(GENERATED / "reproduction")]):
        raise RuntimeError("gpde-ops reproduce failed")


def skip_internal(app, what, name, member, skip, options):
    """Leave out the members that are there for the package's other layers."""
    return True if (member.__doc__ or "").startswith(("Internal:", "Alias for field")) else None


def link_to_gallery(app, page, source):
    """In a clone, a link leads to an example's source. Here it leads to the example's page."""
    source[0] = re.sub(
        r"\]\(((?:\.\./)?)examples/(\w+)(?:/(\w+)\.py)?\)",
        lambda link: f"]({link[1]}gallery/{link[2]}/{link[3] or 'index'}.rst)",
        source[0],
    )


def setup(app):
    app.connect("source-read", link_to_gallery)
    app.connect("autodoc-skip-member", skip_internal)
