"""The interface that rational Krylov methods need from a model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from .._support.base import Array
from .time import Time

# solve(rhs, transposed): a block of right-hand sides, with the matrix or its plain transpose.
Solve = Callable[[Array, bool], Array]


class Pencil(ABC):
    """The strictly proper model C (sE - A)⁻¹ B, with real matrices.

    A and E need only `@` and `.T`; E is None for the identity.
    """

    A: Any
    E: Any = None
    B: Array
    C: Array
    time: Time

    @abstractmethod
    def shifted(self, shift: complex) -> Solve:
        """Factor shift E - A."""

    def times_A(self, x: Array, transposed: bool = False) -> Array:
        return (self.A.T if transposed else self.A) @ x

    def times_E(self, x: Array, transposed: bool = False) -> Array:
        if self.E is None:
            return x
        return (self.E.T if transposed else self.E) @ x
