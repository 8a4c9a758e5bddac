"""What the graph of a sparse matrix says of its factorisation: the cost, and a good ordering."""

from __future__ import annotations

import contextlib
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree
from scipy.sparse.linalg import spilu

from .._support.base import Array

# SuperLU's settings for a symmetric pattern. Relaxed supernodes can make it many times slower.
SYMMETRIC_MODE = {"relax": 1, "options": {"SymmetricMode": True}}

_SEPARATOR_WORK = 50  # a factorisation's work over the cube of the graph's mean width
_PANEL_WORK, _WIDEST_PANEL = 30, 16
_WORTH_DISSECTING = 2_000  # products with the matrix; METIS itself costs several hundred
_METIS = (2025, 2, 2)  # older releases of pymetis crash on SciPy's index arrays, or refuse them


class Graph:
    """The pattern of a square matrix, with its whole diagonal."""

    def __init__(self, matrix: Any) -> None:
        self._pattern = sp.csr_matrix(matrix.astype(bool)) + sp.identity(matrix.shape[0], bool)
        self.symmetric = not (self._pattern != self._pattern.T).nnz

    @cached_property
    def extent(self) -> tuple[int, float]:
        """The number of breadth-first levels from a far node, and their mean width."""
        links = self._pattern.astype(float)
        node = np.diff(links.indptr).argmax()
        for _ in range(2):
            reached, parents = breadth_first_order(links, node)
            node = reached[-1]
        depth = 0
        while node >= 0:
            node, depth = parents[node], depth + 1
        return depth, len(reached) / depth

    @property
    def work(self) -> float:
        """The rough cost of a factorisation, in products with the matrix.

        A level separates the graph, and elimination fills a separator's block completely.
        """
        return _SEPARATOR_WORK * self.extent[1] ** 3 / self._pattern.nnz

    @property
    def panel_size(self) -> int:
        """The columns that SuperLU should update together: more pay where factors are dense."""
        return int(np.clip(np.sqrt(self.work / _PANEL_WORK), 1, _WIDEST_PANEL))

    @cached_property
    def ordering(self) -> Array:
        """An order of elimination that keeps the factors of a symmetric pattern sparse."""
        with contextlib.suppress(ImportError):
            import pymetis

            if getattr(pymetis, "version_tuple", ()) >= _METIS and self.work > _WORTH_DISSECTING:
                links = self._pattern > sp.identity(self._pattern.shape[0], bool)
                adjacency = pymetis.CSRAdjacency(links.indptr, links.indices)
                return np.asarray(pymetis.nested_dissection(adjacency)[0])
        upper = sp.triu(self._pattern, format="csc").astype(float)
        return _postordered(upper, _minimum_degree(upper))


def _minimum_degree(upper: Any) -> Array:
    """Each node's place. SciPy gives it only with factors, so factor a padded identity."""
    upper.data[:] = 0
    upper.setdiag(1)
    return np.array(
        spilu(upper, 1, 1, permc_spec="MMD_AT_PLUS_A", panel_size=1, **SYMMETRIC_MODE).perm_c
    )


def _postordered(upper: Any, places: Array) -> Array:
    """An ordering with the same fill, in which each subtree of the elimination tree is contiguous.

    That makes supernodes, and SuperLU's symmetric mode does not do it. The tree is Liu's, from
    the few links that first join two subtrees: a spanning tree, by the later end of each link.
    """
    n, ends = len(places), (places[upper.indices], np.repeat(places, np.diff(upper.indptr)))
    later, earlier = np.maximum(*ends), np.minimum(*ends)
    links = minimum_spanning_tree(sp.csr_matrix((later + 1.0, (later, earlier)), (n, n))).tocoo()
    above, sizes = list(range(n)), [1] * n
    children, gaps = [], []  # how far each child comes before its parent
    for parent, node in zip(links.row.tolist(), links.col.tolist()):
        while (up := above[node]) != node:
            above[node] = above[up]  # halves the path to the subtree's root
            node = above[up]
        above[node] = parent
        children.append(node)
        gaps.append(sizes[parent])
        sizes[parent] += sizes[node]

    root, before = np.arange(n), np.zeros(n, int)
    root[children], before[children] = links.row, gaps
    last = np.cumsum(np.where(before, 0, sizes))
    while before[root].any():
        before, root = before + before[root], root[root]
    return np.argsort((last[root] - before)[places])
