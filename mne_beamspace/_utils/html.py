"""Tables for notebooks and reports."""

from collections.abc import Mapping
from html import escape


def html_table(title: str, rows: Mapping[str, object]) -> str:
    """Make a table of names and values, with all text escaped."""
    cells = "".join(
        f"<tr><th>{escape(name)}</th><td>{escape(str(value))}</td></tr>"
        for name, value in rows.items()
    )
    caption = f'<caption style="caption-side: top">{escape(title)}</caption>'
    return f'<table class="table table-sm">{caption}{cells}</table>'
