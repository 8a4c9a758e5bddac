"""`realise`."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np

from .._convert import System, as_dense, labels_of, time_of
from .._export.choice import FORMS, LARGE_ERROR, Choice, choose
from .._export.realisation import Realisation, Signals
from .._loops.loop import Channel
from .._problem.plants import loops_with
from .._problem.weighting import Weighting
from .._results.loop_check import LoopCheck
from .._support.base import MAX_ORDER
from .._support.messages import MarginWarning, warn
from .._support.threads import blas_threads
from .._systems.dense import Dense
from .._systems.time import Time
from .loops import check_loop


def realise(
    K: System,
    *,
    dtype: Any = "float32",
    form: str = "auto",
    plant: Any = None,
    sign: int = -1,
    delay: Any = None,
) -> Realisation:
    """Round a discrete controller or filter for a processor, and check what that changes.

    Parameters
    ----------
    K : StateSpace or TransferFunction
        The design, in discrete time.
    dtype : 'float32' or 'float64', default 'float32'
        The type of the coefficients, the signals and the arithmetic.
    form : 'auto', 'sos' or 'delta', default 'auto'
        'sos' is a cascade of biquads, for a SISO system. 'delta' is state space in compensated
        increments, which keeps slow poles and never lets an integrator stall. 'auto' measures
        both, and takes the accurate one, or the cheaper of equals.
    plant : system, FrequencyResponseData, or a list of them, optional
        A plant that K stabilises. The error is then that of the loop, which is checked again.
        A continuous model is driven through a zero-order hold.
    sign, delay
        As in `wreduce`.

    Returns
    -------
    Realisation

    Warns
    -----
    ReductionWarning
        If rounding makes a stable pole of K, or the loop, unstable.
    MarginWarning
        If the error is above 1 per cent.

    Examples
    --------
    >>> import control_wirka as cw
    >>> P, K = cw.examples.four_disk()
    >>> code = cw.realise(K.sample(0.01, "bilinear"), plant=P)
    >>> code.form, code.error < 1e-5, code.loop.stable
    ('delta', True, True)
    >>> header = code.to_c("disks")
    """
    weighting = Weighting(plant=plant, sign=sign, delay=delay)
    dtype, model = _checked_type(dtype), _checked_system(K, form)
    fulls, design = [], model.to_ss(model.time.dt)
    if plant is not None:
        fulls = loops_with(weighting, design, {})[1]
    with blas_threads(model.order):
        choice = choose(
            model, dtype, form, [Channel(full.at_instants, "SP") for full in fulls if full]
        )
    loop = None
    if plant is not None:
        rounded = choice.form.model.to_ss(model.time.dt)
        checks = check_loop(plant, rounded, design, sign=sign, delay=delay)
        loop = max(checks, key=lambda check: check._severity) if weighting.is_family else checks
    _warn_of_losses(choice, loop, form)
    labels, (p, m) = labels_of(K, None), model.shape
    inputs = labels.get("inputs", [f"u[{k}]" for k in range(m)])
    outputs = labels.get("outputs", [f"y[{k}]" for k in range(p)])
    signals = Signals(getattr(K, "name", "K"), inputs, outputs, None if loop is None else int(sign))
    return Realisation(choice, signals, loop)


def _checked_type(dtype: Any) -> np.dtype:
    with contextlib.suppress(TypeError, ValueError, SyntaxError):
        # To NumPy, None and 'float' mean float64, but to a C programmer they do not.
        if str(dtype) not in ("None", "float") and np.dtype(dtype) in (np.float32, np.float64):
            return np.dtype(dtype)
    raise ValueError(
        f"dtype must be 'float32' or 'float64', not {dtype!r}. Fixed point is not supported: "
        "convert integer signals to floating point around the step."
    )


def _checked_system(K: System, form: Any) -> Dense:
    if not isinstance(form, str) or form not in FORMS:
        raise ValueError(f"form must be 'auto', 'sos' or 'delta', not {form!r}.")
    time = time_of(K, "K")
    model = as_dense(K, "K", Time(True) if time.dt is None else time)
    if not time.discrete and (time.dt is not None or model.order):
        raise ValueError(
            f"K must be in discrete time, but its dt is {time.dt}. Sample it first, with "
            "K.wreduce(order, plant=P, dt=period) or K.sample(period, 'bilinear')."
        )
    if model.order > MAX_ORDER:
        raise ValueError(
            f"K has {model.order:,} states, above the limit of {MAX_ORDER:,}. Reduce it first."
        )
    if form == "sos" and model.shape != (1, 1):
        raise ValueError(
            f"form='sos' needs a SISO system, but K has {K.ninputs} inputs and {K.noutputs} "
            "outputs. Use form='delta'."
        )
    return model


def _warn_of_losses(choice: Choice, loop: LoopCheck | None, form: str) -> None:
    dtype = choice.form.dtype
    ways = ["form='delta'"] * (form == "sos") + ["dtype='float64'"] * (dtype == np.float32)
    advice = f"Try {' or '.join(ways or ['a longer period'])}."
    cause = f"rounding to {dtype} in the form {choice.form.name!r}"
    if choice.doubtful:
        cause = "rounding in double precision alone"
        advice = "The matrices of K are ill conditioned: build it from sections, or in modal form."
    if len(choice.lost_poles):
        poles = choice.form.time.format(choice.lost_poles)
        warn(f"{cause} makes stable poles of K unstable ({poles}). {advice}")
    if loop is not None and not loop.stable:
        warn(f"{cause} makes the closed loop unstable. {advice}")
    if not choice.error <= LARGE_ERROR:
        changed = "response of K" if loop is None else "loop's sensitivity"
        amount = f"{choice.error:.1%}" if choice.error < 10 else f"{choice.error:.2g} times itself"
        warn(f"{cause} changes the {changed} by {amount}. {advice}", MarginWarning)
