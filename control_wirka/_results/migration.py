"""Open the pickles of release 0.1.0, which name its private modules and hold all their caches.

They also name `Dense`, `Modal`, `Schur` and `Time` in `_systems`. If one of those moves, its old
place joins the table below.
"""

from __future__ import annotations

import sys
from types import ModuleType
from typing import Any

import numpy as np

from .._sparse.factor import SparsePlusLowRank
from .._sparse.system import SparseSystem
from .loop_check import LoopCheck


class _Attributes:
    """Takes whatever a pickle holds for a class that is gone."""


class _OldLoopCheck:
    def __setstate__(self, state: dict[str, Any]) -> None:
        loop, full = state["_loop"], state["_full"]
        time = loop.plant.time

        def matrices(model: Any) -> tuple[Any, ...]:
            return model.A - time.origin * np.eye(len(model.A)), model.B, model.C, model.D, 0.0

        self.__class__ = LoopCheck  # type: ignore[assignment]
        self.__setstate__(
            {
                "plant": matrices(loop.plant),
                "reduced": matrices(loop.controller),
                "controller": full and matrices(full.controller),
                "dt": time.dt,
                "p": 2,
                "delays": np.zeros(len(loop.controller.D)),
                "sign": loop.sign,
                "lft": False,
                "surrogate": not state["exact"],
            }
        )


def register_old_modules() -> None:
    old: dict[str, dict[str, type]] = {
        "_info": {"LoopCheck": _OldLoopCheck},
        "_analysis.loop": {"Loop": _Attributes},
        "_systems.factor": {"SparsePlusLowRank": SparsePlusLowRank},
        "_systems.sparse": {"SparseSystem": SparseSystem},
    }
    for name, classes in old.items():
        module = sys.modules[f"control_wirka.{name}"] = ModuleType(f"control_wirka.{name}")
        vars(module).update(classes)
