"""The package's imports, public names and docstrings."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest
from numpydoc.docscrape import NumpyDocString

import mne_beamspace as mb

ROOT = Path(mb.__file__).parent


def imports(path):
    """Yield the dotted name of each import; relative ones start with dots."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = "." * node.level + (node.module or "")
            yield from (
                f"{module}.{alias.name}" if node.module else module + alias.name
                for alias in node.names
            )


def public_functions():
    for module in (mb, mb.datasets, mb.viz):
        for member in (getattr(module, name) for name in module.__all__):
            if inspect.isfunction(member):
                yield member
            elif inspect.isclass(member):
                methods = inspect.getmembers(member, inspect.isfunction)
                yield from (method for name, method in methods if name[0] != "_")


def test_nothing_private_is_taken_from_mne():
    for path in ROOT.rglob("*.py"):
        taken = [name for name in imports(path) if name.split(".")[0] == "mne"]
        assert not [name for name in taken if "._" in name], path
        if path.name != "logging.py":
            assert not [name for name in taken if name.startswith("mne.utils")], path


def test_import_needs_no_extras():
    # What MNE loads for its own classes is not counted; in 1.12 that includes pyplot.
    code = (
        "import sys, mne; mne.Epochs; before = set(sys.modules); "
        "import mne_beamspace; print(*set(sys.modules) - before)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "mne_beamspace" in loaded
    assert not {"pyvista", "qtpy", "nilearn", "sklearn", "matplotlib.pyplot"} & set(
        loaded
    )


@pytest.mark.parametrize("function", public_functions(), ids=lambda f: f.__qualname__)
def test_docstring_matches_signature(function):
    documented = NumpyDocString(inspect.getdoc(function))["Parameters"]
    names = [name.strip(" *") for entry in documented for name in entry.name.split(",")]
    assert names == [
        name for name in inspect.signature(function).parameters if name != "self"
    ]
    if "." not in function.__qualname__:
        assert "verbose" in names
