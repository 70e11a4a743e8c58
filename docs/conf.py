"""The settings of the manual. It builds offline."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

import reference_pages

import fedwireless

reference_pages.write()

project, release = "fedwireless", fedwireless.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
myst_enable_extensions = ["deflist"]
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
napoleon_use_ivar = True
html_theme, html_title, html_show_copyright = "furo", "fedwireless", False
html_static_path, html_css_files = ["static"], ["manual.css"]
