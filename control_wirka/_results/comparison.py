"""The table that `compare` returns."""

from __future__ import annotations

import html
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, NamedTuple

import control as ct
import numpy as np

from .._support.base import require
from .._support.messages import Said, recorded, warn
from .canvas import Canvas
from .info import ReductionInfo
from .report import printable
from .stored import restored, stored

_ERRORS = {
    "h2_error": "Weighted H2 error",
    "hinf_error": "Weighted H∞ error",
    "unweighted_error": "Unweighted relative H∞ error",
}
_LOOP_FIGURES = {
    "peak_ratio": "Peak ratio",
    "rejection_loss": "Rejection loss",
    "loop_norm": "Closed-loop norm",
    "noise_ratio": "Noise ratio",
}
_COLUMNS = ["method", "order", *_ERRORS, "loop_stable", "seconds", "note"]
_FIGURE_HEADS = dict(zip(_LOOP_FIGURES, ("peaks", "rejection", "loop norm", "noise")))
_HEADS = [
    "order",
    "method",
    "H2 error",
    "H∞ error",
    "unweighted",
    "loop",
    *_FIGURE_HEADS.values(),
    "seconds",
    "note",
]
_LEFT_ALIGNED = ("method", "loop", "note")
_TIE = 1 + 1e-6


class Row(NamedTuple):
    method: str
    order: int | None
    h2_error: float = np.nan
    hinf_error: float = np.nan
    unweighted_error: float = np.nan
    loop_stable: bool | None = None
    seconds: float = np.nan
    note: str = ""
    info: ReductionInfo | None = None
    hand_back: Callable[[], Any] | None = None
    peak_ratio: float = np.nan
    rejection_loss: float = np.nan
    loop_norm: float = np.nan
    noise_ratio: float = np.nan

    def state(self) -> dict[str, Any]:
        """Return the row as plain data, with the model that it hands back and its warnings."""
        state = self._asdict()
        if hand_back := state.pop("hand_back"):
            with recorded() as said:
                state |= {"model": stored(hand_back()), "warnings": said}
        return state

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Row:
        """A column that an earlier release did not store has its default."""
        row = cls(**{name: state[name] for name in cls._fields if name in state})
        if "model" not in state:
            return row
        return row._replace(hand_back=partial(_replay, restored(state["model"]), state["warnings"]))


def _replay(model: Any, said: Said) -> Any:
    for message, category in said:
        warn(message, category)
    return model


class _Models(Mapping[tuple[str, int], Any]):
    """Looking a model up gives the warnings that `wreduce` gives with it."""

    def __init__(self, rows: tuple[Row, ...]) -> None:
        self._get = {(row.method, row.order or 0): row.hand_back for row in rows if row.hand_back}
        self._notes = {(row.method, row.order): row.note for row in rows}

    def __getitem__(self, key: tuple[str, int]) -> Any:
        if key not in self:
            why = self._notes.get(key, "the keys are the (method, order) of the rows.")
            raise KeyError(f"there is no model for {key!r}: {why}")
        return self._get[key]()

    def __contains__(self, key: object) -> bool:
        return key in self._get

    def __iter__(self) -> Iterator[tuple[str, int]]:
        return iter(self._get)

    def __len__(self) -> int:
        return len(self._get)

    def __repr__(self) -> str:
        return f"<models for {', '.join(map(str, self._get))}>"


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """The result of `compare`. It prints as a table, in a terminal and in a notebook.

    At each order, the smallest error (or closed-loop norm) that keeps the loop is marked.
    A pickle or a copy holds the figures and the models with their warnings.

    Attributes
    ----------
    models : mapping from (method, order) to the reduced model
        Looking one up gives the warnings that `wreduce` would.
    infos : dict from (method, order) to ReductionInfo

    Examples
    --------
    >>> import control_wirka as cw
    >>> table = cw.compare(cw.examples.mass_spring_chain(10), [2, 4], band=(0.1, 1))
    >>> table.models["auto", 4].nstates
    4
    """

    __module__ = "control_wirka"

    _name: str
    _rows: tuple[Row, ...]
    _surrogate: bool
    _figures: tuple[str, ...]  # those of the loop that apply
    _aim: str  # the column that is minimised

    @property
    def models(self) -> Mapping[tuple[str, int], Any]:
        return _Models(self._rows)

    @property
    def infos(self) -> dict[tuple[str, int], ReductionInfo]:
        return {(row.method, row.order or 0): row.info for row in self._rows if row.info}

    def to_pandas(self) -> Any:
        """The table, with a row per method and order.

        Returns
        -------
        pandas.DataFrame
            Its columns are `method`, `order`, `h2_error` and `hinf_error` (weighted),
            `unweighted_error` (relative H∞), `loop_stable` (None without a plant), `seconds` and
            `note`. With a plant `peak_ratio`, `rejection_loss` and `noise_ratio` follow, and with
            `lft`, `loop_norm`; each is the worst over the plants. Work that rows share is in the
            seconds of the first to need it, and posing the problem is in none. A method that gave
            no model has NaN.

        Examples
        --------
        >>> import control_wirka as cw
        >>> cw.compare(cw.examples.mass_spring_chain(5), [2, 4]).to_pandas().shape
        (10, 8)
        """
        pandas = require("pandas", "pandas", "to_pandas")
        columns = [*_COLUMNS, *sorted(self._figures, key=list(_LOOP_FIGURES).index)]
        return pandas.DataFrame(
            [[getattr(row, name) for name in columns] for row in self._rows], columns=columns
        )

    def plot(
        self, column: str | None = None, *, ax: Any = None, title: str | bool | None = None
    ) -> ct.ControlPlot:
        """Plot an error against the order, and cross out what destabilises the loop.

        Parameters
        ----------
        column : str, optional
            An error or a figure of the loop, named as in `to_pandas`. By default what is
            minimised: 'h2_error', 'hinf_error' or 'loop_norm'.
        ax : Axes, optional
        title : str or False, optional

        Returns
        -------
        control.ControlPlot

        Examples
        --------
        >>> import control_wirka as cw
        >>> plot = cw.compare(cw.examples.mass_spring_chain(5), [2, 4]).plot()
        >>> plot.axes[0, 0].get_ylabel()
        'Weighted H2 error'
        """
        labels = _ERRORS | {name: _LOOP_FIGURES[name] for name in self._figures}
        column = self._aim if column is None else column
        if column not in list(labels):
            raise ValueError(f"column must be one of {', '.join(labels)}, not {column!r}.")
        canvas = Canvas(ax, 1, title)

        def draw(rows: list[Row], label: str, **style: Any) -> None:
            if rows:
                errors = [getattr(row, column) for row in rows]
                canvas.draw(0, [row.order for row in rows], errors, label, **style)

        methods = dict.fromkeys(row.method for row in self._rows)
        for method, marker in zip(methods, "os^vD"):
            rows = [row for row in self._rows if row.method == method and row.info]
            draw(rows, method, marker=marker, ms=5)
        lost = [row for row in self._rows if row.loop_stable is False]
        draw(lost, "loop unstable", linestyle="", marker="x", ms=10, color="black", zorder=4)
        return canvas.finish("Order", [labels[column]], "count", ["log"])

    def __getstate__(self) -> dict[str, Any]:
        state = {each.name.lstrip("_"): getattr(self, each.name) for each in fields(self)}
        return state | {"rows": [row.state() for row in self._rows]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({f"_{name}": value for name, value in state.items()})
        vars(self).update(_rows=tuple(map(Row.from_state, state["rows"])))

    def __repr__(self) -> str:
        heads = self._heads()
        table = [dict(zip(heads, map(printable, heads))), *map(self._cells, self._rows)]
        widths = {head: max(len(cells[head]) for cells in table) for head in heads}
        lines = [
            "  ".join(f"{cells[h]:{'<' if h in _LEFT_ALIGNED else '>'}{widths[h]}}" for h in heads)
            for cells in table
        ]
        return printable("\n".join([self._caption(), *(line.rstrip() for line in lines)]))

    def _repr_html_(self) -> str:
        def line(tag: str, cells: dict[str, str], style: str = "") -> str:
            parts = (
                f'<{tag} style="text-align:{"left" if head in _LEFT_ALIGNED else "right"}">'
                f"{html.escape(cells[head])}</{tag}>"
                for head in self._heads()
            )
            return f'<tr style="{style}">{"".join(parts)}</tr>'

        body = []
        for row in self._rows:
            style = "color:#d62728" if row.loop_stable is False else ""
            body.append(
                line("td", self._cells(row), "font-weight:bold" if self._best(row) else style)
            )
        caption = html.escape(self._caption())
        return (
            f'<table><caption style="text-align:left;caption-side:top">{caption}'
            f"</caption><thead>{line('th', dict(zip(_HEADS, _HEADS)))}</thead>"
            f"<tbody>{''.join(body)}</tbody></table>"
        )

    def _caption(self) -> str:
        where = ", on a surrogate" * self._surrogate
        return f"Weighted errors of {self._name}{where} (* best at its order)"

    def _heads(self) -> list[str]:
        unused = {
            "loop": all(row.loop_stable is None for row in self._rows),
            "note": not any(row.note for row in self._rows),
        } | {head: name not in self._figures for name, head in _FIGURE_HEADS.items()}
        return [head for head in _HEADS if not unused.get(head)]

    def _cells(self, row: Row) -> dict[str, str]:
        errors = [f"{getattr(row, column):.4g}" if row.info else "" for column in _ERRORS]
        cells = [
            "" if row.order is None else str(row.order),
            row.method + " *" * self._best(row),
            *errors,
            {True: "stable", False: "UNSTABLE", None: ""}[row.loop_stable],
            *(f"{getattr(row, name):.4g}" if row.loop_stable else "" for name in _LOOP_FIGURES),
            f"{row.seconds:.2f}" if row.info else "",
            row.note,
        ]
        return dict(zip(_HEADS, cells))

    def _best(self, row: Row) -> bool:
        usable = [
            other
            for other in self._rows
            if other.order == row.order
            and other.loop_stable is not False
            and getattr(other, self._aim) < np.inf
        ]
        return any(other is row for other in usable) and all(
            getattr(row, self._aim) <= _TIE * getattr(other, self._aim) for other in usable
        )
