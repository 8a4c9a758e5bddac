"""The paper's theory as functions, for stable, continuous SISO systems."""

from __future__ import annotations

from typing import Any

import control as ct
import numpy as np

from .._analysis.quadrature import Samples
from .._analysis.residues import SharedPole, inner_product_terms, optimality_map_of, weight_terms
from .._convert import System, as_dense
from .._problem.weighting import system_or_gain
from .._support.base import EPS, Array
from .._support.threads import blas_threads
from .._systems.dense import Dense
from .._systems.equilibration import equilibrate
from .._systems.stability import split
from .._systems.time import Time

_CANCELLATION = 1e-11 / EPS  # terms this much larger than their sum are not to be trusted


def weighted_inner(G: System, H: System, weight: Any) -> float:
    """The weighted H2 inner product of G and H, from the residues of H and of the weight.

    The poles of H may be simple or double. Where the paper's lemma does not apply (a higher
    multiplicity, a repeated pole of the weight, a pole that H and the weight share) or its
    terms cancel, the defining integral is evaluated instead.

    Parameters
    ----------
    G, H : StateSpace or TransferFunction
        Stable, continuous and SISO, with G W and H W strictly proper.
    weight : StateSpace, TransferFunction or scalar
        W, likewise stable.

    Returns
    -------
    float

    Examples
    --------
    >>> import control as ct
    >>> import control_wirka as cw
    >>> s = ct.tf("s")
    >>> round(cw.weighted_inner(1 / (s + 1), 1 / (s + 3) ** 2, 1), 6)
    0.0625
    """
    g, h, w = _checked(G, "G"), _checked(H, "H"), _weight(weight)
    _need_decay(g.D, w, "G")
    _need_decay(h.D, w, "H")
    with blas_threads(max(g.order, h.order, w.order)):
        try:
            terms = np.concatenate(
                [inner_product_terms(g, h, w, 2), weight_terms(g, h, h.poles, w)]
            )
            if abs(terms).sum() <= _CANCELLATION * abs(terms.sum()):
                return float(terms.sum().real)
        except SharedPole:
            pass
        samples = Samples(lambda s: [g(s) * w(s), h(s) * w(s)], (g, h, w), Time())
        return float(samples.weights @ (samples.values[0].conj() * samples.values[1]).real.ravel())


def error_terms(sys: System, reduced: System, weight: Any) -> tuple[Array, Array, Array]:
    """The paper's three sums, whose total is the squared weighted H2 error.

    Parameters
    ----------
    sys, reduced : StateSpace or TransferFunction
        G and Gr: stable, continuous and SISO, with simple poles.
    weight : StateSpace, TransferFunction or scalar
        W, with simple poles that are not poles of G or Gr.

    Returns
    -------
    of_sys, of_reduced, of_weight : ndarray
        A complex term per pole, in the order of `dominant_poles`.

    Raises
    ------
    ValueError
        If a pole is repeated or shared with the weight. `weighted_error` has no such limit.

    Examples
    --------
    >>> import control as ct
    >>> import control_wirka as cw
    >>> s = ct.tf("s")
    >>> terms = cw.error_terms(1 / (s + 1) + 1 / (s + 2), 1 / (s + 1), 1)
    >>> print(round(sum(part.sum() for part in terms).real, 6))
    0.25
    """
    g, gr, w = _checked(sys, "sys"), _checked(reduced, "reduced"), _weight(weight)
    _need_decay(g.D - gr.D, w, "sys - reduced")

    def error(s: Array) -> Array:
        return g(s) - gr(s)

    try:
        with blas_threads(max(g.order, w.order)):
            return (
                inner_product_terms(error, g, w, 1),
                -inner_product_terms(error, gr, w, 1),
                weight_terms(error, error, np.concatenate([g.poles, gr.poles]), w),
            )
    except SharedPole as failed:
        raise ValueError(
            f"the error formula assumes simple poles, none of them shared with the weight, but "
            f"{failed}. weighted_error gives the error without that assumption."
        ) from None


def optimality_map(sys: System, weight: Any) -> ct.StateSpace:
    """The paper's F[G]: the stable part of G(s) W(s) W(-s).

    It comes from a Sylvester equation, so poles may be repeated or shared.

    Parameters
    ----------
    sys : StateSpace or TransferFunction
        G: stable, continuous and SISO.
    weight : StateSpace, TransferFunction or scalar

    Returns
    -------
    control.StateSpace
        With the poles of G and of W.

    Examples
    --------
    >>> import control as ct
    >>> import control_wirka as cw
    >>> G, W = ct.tf(1, [1, 1]), ct.tf(1, [1, 2])
    >>> F = cw.optimality_map(G, W)
    >>> print(round(F(3).real, 9) == round(cw.weighted_inner(G, ct.tf(1, [1, 3]), W), 9))
    True
    """
    F = optimality_map_of(_checked(sys, "sys"), _weight(weight))
    return Dense(*equilibrate(F.A, F.B, F.C), F.D, F.time).to_ss(0)


def optimality_residual(sys: System, reduced: System, weight: Any) -> float:
    """How far a reduced model is from the paper's necessary conditions.

    Parameters
    ----------
    sys, reduced : StateSpace or TransferFunction
        G and Gr: stable, continuous and SISO.
    weight : StateSpace, TransferFunction or scalar

    Returns
    -------
    float
        The largest relative mismatch between F[G] and F[Gr], and between their derivatives,
        at the mirrored poles of Gr. A feedthrough that both have is left out. At a repeated
        pole of Gr these conditions are necessary too, but there are further ones.

    Examples
    --------
    >>> import control as ct
    >>> import control_wirka as cw
    >>> G, W = cw.examples.mass_spring_chain(10), ct.tf(1, [1, 1])
    >>> cw.optimality_residual(G, cw.wreduce(G, 4, W), W) < 1e-6
    True
    """
    g, gr, w = _checked(sys, "sys"), _checked(reduced, "reduced"), _weight(weight)
    _need_decay(g.D - gr.D, w, "sys - reduced")
    g, gr = g.with_feedthrough(0 * g.D), gr.with_feedthrough(gr.D - g.D)
    with blas_threads(max(g.order, w.order)):
        # F(-μ) and -F'(-μ) are the inner products with 1/(s - μ) and its square.
        samples = Samples(lambda s: [g(s), gr(s), w(s)], (g, gr, w), Time())
        G, Gr, W = (values.ravel() for values in samples.values)
        s, weights = np.append(samples.s, -samples.s), np.tile(samples.weights * abs(W) ** 2, 2)
        kernel = 1 / (s - gr.poles[:, None])
        full, gap = (
            abs(np.vstack([kernel, kernel**2]) @ (weights * np.append(f.conj(), f)))
            for f in (G, G - Gr)
        )
    return float(np.max(gap / np.maximum(full, 1e-300), initial=0))


def _checked(sys: System, name: str) -> Dense:
    return _in_scope(as_dense(sys, name), name)


def _weight(weight: Any) -> Dense:
    if isinstance(weight, System):
        return _checked(weight, "weight")
    gain = system_or_gain(1 if weight is None else weight, "weight", Time())
    assert isinstance(gain, Dense)
    return _in_scope(gain, "weight")


def _in_scope(sys: Dense, name: str) -> Dense:
    if sys.time.discrete:
        fault = "is in discrete time"
    elif sys.shape != (1, 1):
        fault = "is MIMO"
    elif (unstable := split(sys)[1]).order:
        fault = f"has unstable or boundary poles ({sys.time.format(unstable.poles)})"
    else:
        return sys
    raise ValueError(
        f"the paper's formulas are for stable, continuous SISO systems, but {name} {fault}. "
        "weighted_norm and weighted_error take any system."
    )


def _need_decay(feedthrough: Array, weight: Dense, name: str) -> None:
    if feedthrough.any() and weight.D.any():
        raise ValueError(
            f"{name} and the weight both have feedthrough, so the weighted H2 norm is infinite. "
            "One of them must be strictly proper."
        )
