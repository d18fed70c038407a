"""Tables for notebooks and reports."""

from collections.abc import Mapping, Sequence
from html import escape

_NARROW = 6  # columns; a wider table scrolls, since its cells would break too often


def html_table(title: str, rows: Mapping[str, object]) -> str:
    """Make a table of names and values, with all text escaped."""
    return html_grid(title, [], [[name, value] for name, value in rows.items()])


def html_grid(
    title: str, header: Sequence[str], rows: Sequence[Sequence[object]]
) -> str:
    """Make a table whose first column names the rows, with all text escaped."""
    lines = [_cells("th", header)] if header else []
    lines += [_cells("th", row[:1]) + _cells("td", row[1:]) for row in rows]
    caption = f'<caption style="caption-side: top">{escape(title)}</caption>'
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    wide = " small text-nowrap" if len(header) > _NARROW else ""
    table = f'<table class="table table-sm{wide}">{caption}{body}</table>'
    return f'<div style="overflow-x: auto">{table}</div>'


def html_box(title: str, lines: Sequence[str], style: str) -> str:
    """List sentences in one of Bootstrap's coloured boxes, if there are any."""
    box = f'<strong>{escape(title)}</strong><ul class="mb-0">{_cells("li", lines)}</ul>'
    return f'<div class="alert alert-{style}">{box}</div>' if lines else ""


def _cells(tag: str, values: Sequence[object]) -> str:
    return "".join(f"<{tag}>{escape(str(value))}</{tag}>" for value in values)
