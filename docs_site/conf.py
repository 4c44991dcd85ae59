"""Sphinx's settings. The site must open from disk, with no network."""

import re
from typing import Any

from rfsoc_star import __version__

project = "rfsoc_star"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 4  # the same anchors as on a git host
myst_enable_extensions = ["deflist"]
smartquotes_action = "D"  # the dash after an argument's name, but no curly quotes
highlight_language = "text"

default_role = "code"
add_module_names = False
toc_object_entries = False  # each name has a heading already
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
python_maximum_signature_line_length = 80
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False

html_theme = "furo"
html_title = "rfsoc_star"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
html_use_index = False


def _keep_bars(
    _app: Any, _what: str, _name: str, _obj: Any, _options: Any, lines: list[str]
) -> None:
    """A docstring's |w| is a magnitude, which reStructuredText would take for a substitution."""
    lines[:] = [
        line if line.lstrip().startswith((">>>", "...")) else re.sub(r"(`+[^`]*`+)|\|", _bar, line)
        for line in lines
    ]


def _bar(found: re.Match[str]) -> str:
    return found[1] or r"\|"


def _hide_factories(*event: Any) -> tuple[str | None, str | None]:
    """A dataclass shows such a default as <factory>, which Sphinx cannot parse."""
    *_, signature, returns = event
    return signature and signature.replace("<factory>", "..."), returns


def setup(app: Any) -> None:
    app.connect("autodoc-process-signature", _hide_factories)
    app.connect("autodoc-process-docstring", _keep_bars)
