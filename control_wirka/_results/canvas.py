"""Axes, labels and legends, by python-control's conventions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from .._support.base import Array

_DASHES = ("-", "--", "-.", ":")
REFERENCE = {"color": "0.6", "linewidth": 3, "zorder": 2}  # the style of the full model


class Canvas:
    """Panels above one another. A single `ax` takes them all, each with its own dashes."""

    def __init__(
        self, ax: Any, panels: int, title: str | bool | None, names: Sequence[str] = ("", "error")
    ) -> None:
        self._names = names
        if ax is None:
            reuse = plt.get_fignums() and not plt.gcf().axes
            figure = (
                plt.gcf()
                if reuse
                else plt.figure(
                    layout="constrained", figsize=(6.4, 2 * panels) if panels > 2 else None
                )
            )
            ax = figure.subplots(panels, sharex=True)
        self.axes = list(np.ravel(ax))
        if len(self.axes) not in (1, panels) or not all(isinstance(a, Axes) for a in self.axes):
            several = f", or {panels} of them" * (panels > 1)
            raise ValueError(f"ax must be a matplotlib Axes{several}, not {ax!r}.")
        self._merged = len(self.axes) < panels
        self._lines: list[list[Any]] = [[] for _ in self.axes]
        self._entries: list[tuple[Any, str]] = []
        if title is not None and title is not False:
            self.axes[0].set_title(_literal(title))

    def draw(
        self, panel: int, x: Any, y: Any, label: str, again: bool = False, **style: Any
    ) -> None:
        """A line that is drawn `again` has no entry of its own in the legend."""
        if self._merged and self._names[panel]:
            panel, label, style = (
                0,
                f"{self._names[panel]} of {label}",
                {"linestyle": _DASHES[panel]} | style,
            )
        style.setdefault("zorder", 3 - len(self._lines[panel]) / 1000)  # the first on top
        (line,) = self.axes[panel].plot(x, y, label=_literal(label), **style)
        self._lines[panel].append(line)
        if not (panel or again):
            self._entries.append((line, _literal(label)))

    def finish(self, xlabel: str, ylabels: list[str], xscale: str, yscales: list[str]) -> Any:
        """Label the axes and return the ControlPlot. The scale 'count' has whole ticks."""
        if self._merged:
            ylabels = [", ".join(ylabels)]
        for ax, ylabel, yscale in zip(self.axes, ylabels, yscales):
            positive = any(np.any(np.asarray(line.get_ydata()) > 0) for line in ax.lines)
            ax.set(ylabel=ylabel, yscale=yscale if positive else "linear")
            if xscale == "count":
                ax.locator_params("x", integer=True)
            else:
                ax.set_xscale(xscale)
            ax.grid(True, alpha=0.3)
        self.axes[-1].set_xlabel(xlabel)
        handles = [line for line, _ in self._entries]
        legend = self.axes[0].legend(handles, ["-"] * len(handles), fontsize="small")
        for text, (_, label) in zip(legend.get_texts(), self._entries):
            text.set_text(label)  # matplotlib would drop a label that starts with "_"
        lines = np.empty((len(self.axes), 1), object)
        for k, drawn in enumerate(self._lines):
            lines[k, 0] = drawn
        axes = np.array(self.axes, object).reshape(-1, 1)
        legends = np.full(axes.shape, None, object)
        legends[0, 0] = legend
        return ct.ControlPlot(lines, axes, self.axes[0].figure, legend=legends)


class Bode:
    """Magnitudes over frequency, in the units that are asked for or configured."""

    def __init__(self, canvas: Canvas, omega: Array, Hz: bool | None, dB: bool | None) -> None:
        self._canvas = canvas
        self._Hz = ct.config.defaults["freqplot.Hz"] if Hz is None else Hz
        self._dB = ct.config.defaults["freqplot.dB"] if dB is None else dB
        self._x = omega / (2 * np.pi) if self._Hz else omega

    def draw(self, panel: int, gains: Array, label: str, **style: Any) -> None:
        self._canvas.draw(panel, self._x, self._y(gains), label, **style)

    def mark(self, panel: int, gain: float, label: str) -> None:
        """A level across the panel."""
        level = self._y(np.full(2, gain))
        self._canvas.draw(
            panel, self._x[[0, -1]], level, label, color="black", linestyle=":", linewidth=1
        )

    def _y(self, gains: Array) -> Array:
        with np.errstate(divide="ignore"):
            return 20 * np.log10(gains) if self._dB else gains

    def finish(self, ylabels: list[str], per_sample: bool) -> Any:
        units = ("rad/s", "Hz", "rad/sample", "cycles/sample")[2 * per_sample + bool(self._Hz)]
        ylabels = [label + " [dB]" * bool(self._dB) for label in ylabels]
        scales = ["linear" if self._dB else "log"] * len(ylabels)
        return self._canvas.finish(f"Frequency [{units}]", ylabels, "log", scales)


def _literal(text: Any) -> str:
    """Keep matplotlib from reading a name such as K$reduced$reduced as mathematics."""
    return str(text).replace("$", r"\$")
