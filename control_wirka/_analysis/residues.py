"""The paper's residue formulas, for stable, continuous SISO models."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from .._support.base import Array
from .._systems.dense import Dense
from .laurent import COINCIDENT, Singularity, principal_parts

Function = Callable[[Array], Array]


class SharedPole(Exception):
    """A pole is repeated or shared, against a formula's assumption."""


def inner_product_terms(G: Function, H: Dense, W: Dense, multiplicity: int) -> Array:
    """The residues of G(-s) W(-s) W(s) H(s) at the poles of H."""

    def rest(s: Array) -> Array:
        return (G(-s) * W(-s) * W(s)).ravel()

    parts = _parts(H, multiplicity, W.poles)
    poles = np.array([part.pole for part in parts], complex)
    terms = rest(poles) * [part.coefficients[0].item() for part in parts]
    for k, (pole, coefficients, _, unit) in enumerate(parts):
        if len(coefficients) == 2:  # the derivative, by Cauchy's formula
            radius = abs(W.poles - pole).min(initial=-pole.real) / 4
            circle = radius * np.exp(2j * np.pi * np.arange(24) / 24)
            terms[k] += unit * coefficients[1].item() * np.mean(rest(pole + circle) / circle)
    return _with_conjugates(poles, terms)


def weight_terms(G: Function, H: Function, poles_of_H: Array, W: Dense) -> Array:
    """The residues of G(-s) W(-s) W(s) H(s) at the poles of W."""
    parts = _parts(W, 1, poles_of_H)
    poles = np.array([part.pole for part in parts], complex)
    residues = np.array([part.coefficients.item() for part in parts])
    return _with_conjugates(poles, (G(-poles) * W(-poles) * H(poles)).ravel() * residues)


def optimality_map_of(G: Dense, W: Dense) -> Dense:
    """The stable part of G(s) W(s) W(-s)."""
    W = W.decomposed
    series = G.decomposed @ W
    B = series.B @ W.D.T
    if W.order:
        B = B + la.solve_sylvester(series.A, W.A.T, -series.B @ W.B.T) @ W.C.T
    return Dense(series.A, B, series.C, series.D @ W.D.T, G.time)


def _parts(sys: Dense, multiplicity: int, foreign: Array) -> list[Singularity]:
    parts = principal_parts(sys)
    for pole, coefficients, *_ in parts:
        where = sys.time.format(np.array([pole]))
        if len(coefficients) > multiplicity:
            raise SharedPole(f"the pole at {where} is repeated")
        if np.any(abs(foreign - pole) <= COINCIDENT * -pole.real):
            raise SharedPole(f"the pole at {where} is shared")
    return parts


def _with_conjugates(poles: Array, terms: Array) -> Array:
    both = np.column_stack([terms, terms.conj()])
    return both[np.column_stack([np.ones(len(poles), bool), poles.imag != 0])]
