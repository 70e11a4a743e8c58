"""The settings of the manual. It builds offline."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

import reference_pages

import fedwireless

reference_pages.write()

project, release = "fedwireless", fedwireless.__version__
extensions = ["myst_parser"]
myst_heading_anchors = 3
myst_enable_extensions = ["deflist"]
html_theme, html_title, html_show_copyright = "furo", "fedwireless", False
html_static_path, html_css_files = ["static"], ["manual.css"]
