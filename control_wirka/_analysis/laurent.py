"""Residues and higher Laurent coefficients, by contour integrals of the response.

These need no eigenvectors, so they serve closed loops, products and repeated poles alike.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from .._support.base import Array
from .._support.stacks import by_node
from .._systems.dense import Dense
from .._systems.time import Time

# Poles this close, relative to their distance from the stability boundary, are one pole.
# Rounding scatters a defective pole far more than one with a full set of eigenvectors.
SCATTERED, COINCIDENT = 1e-4, 1e-8
_VISIBLE = 1e-10  # a term's share of the response on its circle


class Singularity(NamedTuple):
    """The principal part Σ coefficients[k] radiusᵏ / (s - pole)^(k+1), from `count` eigenvalues.

    Trailing coefficients that vanish are dropped, but the residue is always there.
    """

    pole: complex
    coefficients: Array
    count: int  # type: ignore[assignment]
    radius: float = 1.0  # keeps the coefficients of a pole of high multiplicity in range

    @property
    def size(self) -> float:
        """The residue's largest singular value."""
        residue = self.coefficients[0]
        return float(np.linalg.norm(residue, 2) if residue.size > 1 else abs(residue.item()))


def principal_parts(sys: Dense) -> list[Singularity]:
    """The singularities of a dense model."""
    return singularities(sys, sys.poles, sys.time, COINCIDENT if sys.modal else SCATTERED)


def singularities(
    response: Callable[[Array], Array], poles: Array, time: Time, closeness: float
) -> list[Singularity]:
    """The principal parts at the real and the upper poles, largest residue first."""
    if not len(poles):
        return []
    centres, counts = _clusters(poles, time, closeness)
    plane = np.column_stack([centres.real, centres.imag])
    gaps = KDTree(plane).query(plane, 2)[0][:, 1]
    gaps = np.where(np.isinf(gaps), abs(time.margin(centres)) + (abs(centres) == 0), gaps)
    found = []
    # A wider circle, with more points, stays clear of the scatter of a repeated pole.
    for group, points, radius in ((counts == 1, 8, 0.02), (counts > 1, 32 + counts.max(), 0.3)):
        group = np.flatnonzero(group & (centres.imag >= 0))
        if not len(group):
            continue
        radii = radius * gaps[group]
        circle = np.exp(2j * np.pi * np.arange(points) / points)
        values = response((centres[group, None] + radii[:, None] * circle).ravel())
        values = by_node(values).reshape(len(group), points, *values.shape[:2])
        terms = np.fft.ifft(values, axis=1)[:, 1:]
        visible = abs(terms).max(axis=(2, 3)) > _VISIBLE * abs(values).max(axis=(1, 2, 3))[:, None]
        for k, r, term, seen in zip(group, radii, terms, visible):
            order = 1 + np.flatnonzero(seen[: counts[k]]).max(initial=0)
            part = term[:order] * r
            found.append(
                Singularity(centres[k], part if centres[k].imag else part.real, counts[k], r)
            )
    return sorted(found, key=lambda part: -part.size)


def _clusters(poles: Array, time: Time, closeness: float) -> tuple[Array, Array]:
    """Centres and sizes of the groups of poles that cannot be told apart."""
    plane = np.column_stack([poles.real, poles.imag])
    reach = closeness * (abs(time.margin(poles)) + 1e-3 * np.median(abs(poles)))
    near = KDTree(plane).query_ball_point(plane, reach)
    starts = np.cumsum([0, *map(len, near)])
    links = sp.csr_matrix((np.ones(starts[-1]), np.concatenate(near), starts), (len(poles),) * 2)
    labels = connected_components(links, directed=False)[1]
    counts = np.bincount(labels)
    real, imag, height = (
        np.bincount(labels, part) / counts for part in (poles.real, poles.imag, abs(poles.imag))
    )
    return real + 1j * np.where(abs(imag) < height / 2, 0, imag), counts
