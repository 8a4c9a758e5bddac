"""What `realise` returns."""

from __future__ import annotations

import textwrap
from dataclasses import fields
from functools import cached_property
from typing import Any, NamedTuple

import control as ct
import numpy as np

from .._results.loop_check import LoopCheck
from .._results.report import Report
from .._support.base import Array
from .._systems.checks import real_array
from .._systems.time import Time
from .biquads import Biquads
from .choice import LARGE_ERROR, Choice
from .delta import Delta
from .header import header, quoted
from .sections import sections

_FORMS: dict[str, Any] = {form.name: form for form in (Biquads, Delta)}


class Signals(NamedTuple):
    """How a system is wired: its name and labels, and the sign of its feedback if that is known."""

    name: str
    inputs: list[str]
    outputs: list[str]
    sign: int | None


class Realisation(Report):
    """A discrete system with rounded coefficients, and its C code, from `realise`.

    Attributes
    ----------
    form : str
        'sos' for a cascade of biquads, or 'delta' for state space in compensated increments.
    sys : control.StateSpace
        The system that the rounded coefficients define. Its integrators are exact.
    error : float
        The largest change of the response, relative to the gain at that frequency or to a
        thousandth of the peak gain without integrators, whichever is larger. With a plant it is
        the peak of ΔK S P. Frequencies within 0.1 per cent of an undamped pole are left out.
    loop : LoopCheck or None
        The verdict on `sys` against the design in its loop; for a list of plants, the worst.
    sos : ndarray or None
        The sections of `sys`, with its delay, as `scipy.signal.sosfilt` takes them; None unless it
        is SISO. In the form 'sos' they are the coefficients of the C code.

    Examples
    --------
    >>> import control as ct
    >>> import control_wirka as cw
    >>> code = cw.realise(ct.tf([2, -1.75], [1, -1], 0.001))
    >>> code.simulate([[1, 1, 0, 0]])
    array([[2.  , 2.25, 0.5 , 0.5 ]], dtype=float32)
    >>> "void pi_step(pi_state *state, const float u[1], float y[1])" in code.to_c("pi")
    True
    """

    __module__ = "control_wirka"

    def __init__(self, choice: Choice, signals: Signals, loop: LoopCheck | None) -> None:
        self._form, self.error, self._lost_poles, _ = choice
        self._signals, self.loop = signals, loop

    @property
    def form(self) -> str:
        return self._form.name

    @cached_property
    def sys(self) -> ct.StateSpace:
        name, inputs, outputs, _ = self._signals
        sys = self._form.model.to_ss(self._form.time.dt, inputs=inputs, outputs=outputs)
        sys.name = f"{name}$rounded"
        return sys

    @property
    def sos(self) -> Array | None:
        if isinstance(self._form, Biquads):
            return self._form.rows.copy()
        return sections(self._form.response) if self._form.model.shape == (1, 1) else None

    def simulate(self, u: Any) -> Array:
        """Run the arithmetic of the C code from rest, bit for bit.

        Parameters
        ----------
        u : array_like of shape (inputs, samples)
            It is rounded to the code's type first. A single input may be a vector.

        Returns
        -------
        ndarray of shape (outputs, samples), in the code's type
        """
        values, inputs = real_array(u, "u"), len(self._signals.inputs)
        values = values[None] if values.ndim == inputs == 1 else values
        if values.ndim != 2 or len(values) != inputs:
            raise ValueError(
                f"u must have the shape (inputs, samples), here ({inputs}, samples), but its shape "
                f"is {np.shape(u)}."
            )
        with np.errstate(all="ignore"):  # an unstable system overflows, as its C does
            return self._form.simulate(values.astype(self._form.dtype))

    def to_c(self, name: str) -> str:
        """Return a C99 header that needs no heap, no globals and no library.

        Parameters
        ----------
        name : str
            A C identifier. The header defines the type ``name_state``, and the functions
            ``name_init(state)`` and ``name_step(state, u, y)``.

        Returns
        -------
        str
        """
        return header(self._form, name, self._comment(name))

    def _comment(self, name: str) -> list[str]:
        """Return the lines that tell the header's reader how to wire and compile it."""
        signals, dt = self._signals, self._form.time.dt
        period = "unspecified" if dt is True or not dt else f"{dt:.12g} s ({1 / dt:.12g} Hz)"
        feedback = {
            None: "not checked. y = K u, and the code changes no sign",
            -1: "negative, and closed by the caller: u = reference - measurement",
            1: "positive, and closed by the caller: u = reference + measurement",
        }[signals.sign]
        rows = [("period", period), ("feedback", feedback)]
        rows += [(f"u[{k}]", quoted(label)) for k, label in enumerate(signals.inputs)]
        rows += [(f"y[{k}]", quoted(label)) for k, label in enumerate(signals.outputs)]
        rows += [(label, text.replace("±", "+-")) for label, text in self._rows()]
        usage = (
            f"Call {name}_init once, and then {name}_step once a period. Each {name}_state is an "
            "instance of its own, and u and y may be the same array. The code has no saturation "
            "and no anti-windup. With -ffp-contract=off it computes the bits of "
            "Realisation.simulate."
        )
        return [
            f"{name}: the system K = {quoted(signals.name)}, written by control_wirka.",
            "",
            *(f"{label:16} {text}" for label, text in rows),
            "",
            *textwrap.wrap(usage, 96, break_long_words=False, break_on_hyphens=False),
        ]

    def _title(self) -> tuple[str, bool]:
        stable = not len(self._lost_poles) and (self.loop is None or self.loop.stable)
        title = f"{self._signals.name} in {self._form.dtype}" + ("" if stable else ": UNSTABLE")
        return title, stable and self.error <= LARGE_ERROR

    def _rows(self) -> list[tuple[str, str]]:
        form, loop, order = self._form, self.loop, self._form.model.order
        measure = "of the response" if loop is None else "of the sensitivity"
        rows = [
            ("form", f"{form.name}, {order} state{'s' * (order != 1)}"),
            ("multiplications", f"{form.multiplications} per step"),
            ("error", f"{self.error:.2g} (relative change {measure})"),
        ]
        if len(self._lost_poles):
            rows.append(("UNSTABLE poles", f"{form.time.format(self._lost_poles)}, from rounding"))
        if loop is not None:
            verdict = f"stable, peak ratio {loop.peak_ratio:.4g}" if loop.stable else "UNSTABLE"
            rows.append(("closed loop", verdict + ("" if loop.exact else " (not a proof)")))
        return rows

    def __getstate__(self) -> dict[str, Any]:
        """Return only the defining data, under no private name."""
        form: Any = self._form
        coefficients = {field.name: getattr(form, field.name) for field in fields(form)}
        return {
            "form": self.form,
            "coefficients": coefficients | {"time": form.time.dt},
            "figures": (self.error, self._lost_poles),
            "signals": tuple(self._signals),
            "loop": self.loop,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        coefficients = state["coefficients"]
        form = _FORMS[state["form"]](**coefficients | {"time": Time(coefficients["time"])})
        choice = Choice(form, *state["figures"])
        Realisation.__init__(self, choice, Signals(*state["signals"]), state["loop"])
