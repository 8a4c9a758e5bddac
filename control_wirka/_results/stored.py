"""Plain data for what cannot be pickled: python-control's systems, and read-only mappings."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import control as ct


class ReadOnly(Mapping[str, float]):
    """Figures by name. A pickle or a copy of them is a dict."""

    def __init__(self, figures: dict[str, float]) -> None:
        self._figures = figures

    def __getitem__(self, name: str) -> float:
        return self._figures[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._figures)

    def __len__(self) -> int:
        return len(self._figures)

    def __repr__(self) -> str:
        return repr(self._figures)

    def copy(self) -> dict[str, float]:
        return dict(self._figures)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (self._figures,)


def stored(sys: ct.StateSpace | ct.TransferFunction) -> dict[str, Any]:
    """Return the coefficients, time base, name and labels of a system."""
    state = {
        "dt": sys.dt,
        "name": sys.name,
        "inputs": sys.input_labels,
        "outputs": sys.output_labels,
    }
    if isinstance(sys, ct.TransferFunction):
        return state | {"fractions": (sys.num_list, sys.den_list)}
    return state | {"matrices": (sys.A, sys.B, sys.C, sys.D), "states": sys.state_labels}


def restored(state: dict[str, Any]) -> ct.StateSpace | ct.TransferFunction:
    """Return the system that was stored, whatever python-control's defaults are."""
    labels = {key: state[key] for key in ("name", "inputs", "outputs")}
    if "fractions" in state:
        return ct.tf(*state["fractions"], state["dt"], **labels)
    labels |= {"states": state["states"], "remove_useless_states": False}
    return ct.ss(*state["matrices"], state["dt"], **labels)
