"""A result that prints as a title and labelled rows."""

from __future__ import annotations

import html


class Report:
    """Prints as a title and labelled rows, in a terminal and in a notebook."""

    def _title(self) -> tuple[str, bool]:
        """The headline, and whether it is good news."""
        raise NotImplementedError

    def _rows(self) -> list[tuple[str, str]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        rows = self._rows()
        width = max(len(label) for label, _ in rows)
        return "\n".join([self._title()[0], *(f"  {k:{width}}  {v}" for k, v in rows)])

    def _repr_html_(self) -> str:
        (title, good), cell = self._title(), 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {cell}>{html.escape(k)}</th><td {cell}>{html.escape(v)}</td></tr>"
            for k, v in self._rows()
        )
        style = "text-align:left;caption-side:top;font-weight:bold" + (
            "" if good else ";color:#d62728"
        )
        return f'<table><caption style="{style}">{html.escape(title)}</caption>{rows}</table>'
