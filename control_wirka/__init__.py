"""Frequency-weighted model and controller reduction for python-control.

Importing this package adds the method `wreduce` to `control.StateSpace` and
`control.TransferFunction`.
"""

import control as _control

from . import examples
from ._assess import check_loop, loop_weight, weighted_error, weighted_norm
from ._base import ReductionWarning
from ._compare import compare
from ._comparison import Comparison
from ._files import load
from ._info import LoopCheck, ReductionInfo
from ._interpolate import dominant_poles, interpolate
from ._plots import error_plot, loop_plot, residue_plot
from ._reduce import wreduce
from ._systems.sparse import SparseSystem, observer_controller
from ._theory import error_terms, optimality_map, optimality_residual, weighted_inner

__version__ = "0.1.0"
__all__ = [
    "Comparison",
    "LoopCheck",
    "ReductionInfo",
    "ReductionWarning",
    "SparseSystem",
    "check_loop",
    "compare",
    "dominant_poles",
    "error_plot",
    "error_terms",
    "examples",
    "interpolate",
    "load",
    "loop_plot",
    "loop_weight",
    "observer_controller",
    "optimality_map",
    "optimality_residual",
    "residue_plot",
    "weighted_error",
    "weighted_inner",
    "weighted_norm",
    "wreduce",
]

_control.StateSpace.wreduce = _control.TransferFunction.wreduce = SparseSystem.wreduce = wreduce
