"""Sphinx configuration. Build with a display, such as that of ``xvfb-run``."""

import os
import urllib.request
import warnings
from pathlib import Path

import matplotlib
import mne
from mne.viz._brain import _BrainScraper

import mne_beamspace

project = "mne-beamspace"
author = "The mne-beamspace developers"
project_copyright = author
version = release = mne_beamspace.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.intersphinx",
    "sphinx.ext.mathjax",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates"]

html_theme = "pydata_sphinx_theme"
html_title = project
html_show_sourcelink = False
html_theme_options = {
    "header_links_before_dropdown": 6,
    "navbar_align": "left",
    # Code needs the width more than a short page needs its own table of contents.
    "secondary_sidebar_items": {"inputs": ["page-toc"], "api": ["page-toc"]},
}
html_sidebars = {
    "index": [],
    "choosing": [],
    "from_mne": [],
    "inputs": [],
    "report": [],
    "template": [],
    "contributing": [],
}

# Keeps the two pages apart on file systems that ignore case.
autosummary_filename_map = {"mne_beamspace.Bootstrap": "mne_beamspace.Bootstrap-class"}
templates_path = ["_templates"]
autodoc_typehints = "none"
numpydoc_show_class_members = False
numpydoc_xref_param_type = True
numpydoc_xref_ignore = {"of", "or", "shape"}
numpydoc_xref_aliases = {
    name: f"mne_beamspace.{name}" for name in ("Beamspace", "Bootstrap", "Sphere")
}


def reachable(url):
    """Tell whether a site's inventory can be fetched, unless told to stay offline."""
    if os.environ.get("MNE_BEAMSPACE_OFFLINE") == "1":
        return False
    request = urllib.request.Request(
        f"{url}/objects.inv", headers={"User-Agent": "Sphinx"}, method="HEAD"
    )
    try:
        with urllib.request.urlopen(request, timeout=3):
            return True
    except OSError:
        return False


def has_sample_data():
    """Tell whether MNE's sample data set is on disk, without fetching it."""
    root = mne.get_config("MNE_DATA", "~/mne_data")
    root = mne.get_config("MNE_DATASETS_SAMPLE_PATH", root)
    return (Path(root).expanduser() / "MNE-sample-data" / "MEG").is_dir()


def scrape_brains(*arguments):
    """Run MNE's scraper, without the frame that it leaves around each picture."""
    with matplotlib.rc_context({"axes.linewidth": 0, "ytick.left": False}):
        return _BrainScraper()(*arguments)


MNE_DOCS = "https://mne.tools/stable"
intersphinx_mapping = {"mne": (MNE_DOCS, None)} if reachable(MNE_DOCS) else {}

GALLERY_SECTIONS = "sources", "region", "contrasts", "events", "beamformers", "study"
sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "auto_tutorials",
    "filename_pattern": r"\.py$" if has_sample_data() else r"(?<!own_recording)\.py$",
    "subsection_order": [f"../tutorials/{name}" for name in GALLERY_SECTIONS],
    "within_subsection_order": "FileNameSortKey",
    "image_scrapers": ("matplotlib", scrape_brains),
    "doc_module": ("mne_beamspace",),
    "remove_config_comments": True,
    "download_all_examples": False,
    "write_computation_times": False,
}
# The scraper is a function, which Sphinx cannot keep between builds.
suppress_warnings = ["config.cache"]


def format_warning(message, category, *place):
    """Show a tutorial's warning without the path at which the manual was built."""
    return f"{category.__name__}: {message}\n"


warnings.formatwarning = format_warning


def plain_text(app, environment, node, content):
    """Leave as text the links to other manuals that MNE and numpydoc insert."""
    foreign = node["reftarget"].startswith(("tut-", "python:", "numpy:"))
    return content if foreign else None


def setup(app):
    """Give intersphinx the first try at each such link."""
    app.connect("missing-reference", plain_text, priority=900)
