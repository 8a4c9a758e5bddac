"""Our methods and their peers. Each returns a model and its number of iterations."""

import logging
import warnings

import control as ct
import ctrlsys
import numpy as np
from pymor.models.iosys import LTIModel
from pymor.reductors.h2 import IRKAReductor
from scipy.sparse.linalg import splu

import control_wirka as cw


def solve(solver, sys, order, weighting):
    if solver in PEERS:
        return PEERS[solver](sys, order, **weighting)
    with warnings.catch_warnings():  # the tables show what it would warn of
        warnings.simplefilter("ignore", cw.ReductionWarning)
        model, info = cw.wreduce(sys, order, method=solver, full_output=True, **weighting)
    return model, info.iterations if solver in ("wirka", "irka") else None


def slicot(sys, order, weight=None, plant=None):
    """Enns' method for continuous time, by SB16AD in a loop and by AB09ID under a weight."""

    def fortran(*systems):
        return [np.array(M, order="F") for system in systems for M in ct.ssdata(system)]

    n, m, p = sys.nstates, sys.ninputs, sys.noutputs
    if plant is None:
        sizes, unused = (n, m, p, 0, 0, weight.nstates, weight.ninputs), ct.ss(0, 1, 1, 0)
        matrices = fortran(sys, unused, weight)
        result = ctrlsys.ab09id(*"CSSFRSF", *sizes, order, 0, 0, 0, *matrices, 0, 0)
    else:  # it assumes positive feedback, so the plant takes the minus sign
        sizes = (plant.nstates, p, m, n)
        result = ctrlsys.sb16ad(*"CSSFISF", *sizes, order, 0, *fortran(-plant, sys), 0, 0)
    if result[-1]:
        raise RuntimeError(f"SLICOT failed with code {result[-1]}")
    A, B, C, D = result[:4]
    return ct.ss(A[:order, :order], B[:order], C[:, :order], D), None


def pymor(sys, order, **_):
    """IRKA with its defaults; it takes no weight."""
    logging.disable(logging.WARNING)
    irka = IRKAReductor(LTIModel.from_matrices(sys.A, sys.B, sys.C, E=getattr(sys, "E", None)))
    A, B, C, _, E = irka.reduce(order).to_matrices()
    return cw.SparseSystem(A, B, C, E=E).to_ss(), len(irka.conv_crit)


def one_lu(sys, order, **_):
    """SciPy's sparse LU with its defaults, as a unit of time and memory."""
    splu(0.01 * sys.E - sys.A)
    return None, None


PEERS = {
    "SLICOT": slicot,
    "pyMOR": pymor,
    "splu": one_lu,
    "balred": lambda sys, order, **_: (ct.balred(sys, order), None),
}
