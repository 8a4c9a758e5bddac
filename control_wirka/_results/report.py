"""A result that prints as a title and labelled rows."""

from __future__ import annotations

import html
import sys

_SPELLED = str.maketrans({"∞": "inf", "±": "+/-"})


def printable(text: str) -> str:
    """Spell the library's symbols in ASCII, and escape what else the output cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.translate(_SPELLED).encode(encoding, "backslashreplace").decode(encoding)


class Report:
    """Prints as a title and labelled rows, in a terminal and in a notebook."""

    def _title(self) -> tuple[str, bool]:
        """The headline, and whether it is good news."""
        raise NotImplementedError

    def _rows(self) -> list[tuple[str, str]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        rows = [(printable(label), text) for label, text in self._rows()]
        width = max(len(label) for label, _ in rows)
        return printable("\n".join([self._title()[0], *(f"  {k:{width}}  {v}" for k, v in rows)]))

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
