"""Frequency-weighted model and controller reduction for python-control.

Importing this package adds the method `wreduce` to `control.StateSpace`,
`control.TransferFunction` and `control.FrequencyResponseData`.
"""

import control as _control

from . import examples
from ._api.compare import compare
from ._api.gap import nu_gap
from ._api.interpolate import dominant_poles, interpolate
from ._api.loops import check_loop, loop_weight
from ._api.norms import weighted_error, weighted_norm
from ._api.plots import error_plot, loop_plot, residue_plot
from ._api.realise import realise
from ._api.reduce import wreduce
from ._api.theory import error_terms, optimality_map, optimality_residual, weighted_inner
from ._export.realisation import Realisation
from ._files import load
from ._results.comparison import Comparison
from ._results.info import ReductionInfo
from ._results.loop_check import LoopCheck
from ._results.migration import register_old_modules as _register_old_modules
from ._sparse.system import SparseSystem, observer_controller
from ._support.messages import MarginWarning, ReductionWarning

__version__ = "0.3.0"
__all__ = [
    "Comparison",
    "LoopCheck",
    "MarginWarning",
    "Realisation",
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
    "nu_gap",
    "observer_controller",
    "optimality_map",
    "optimality_residual",
    "realise",
    "residue_plot",
    "weighted_error",
    "weighted_inner",
    "weighted_norm",
    "wreduce",
]

_control.StateSpace.wreduce = _control.TransferFunction.wreduce = SparseSystem.wreduce = wreduce
_control.FrequencyResponseData.wreduce = wreduce
_register_old_modules()
