"""Our methods and their peers. Each returns a model and its number of iterations."""

import logging
import warnings

import control as ct
import ctrlsys
import numpy as np
import scipy.linalg as la
from pymor.models.iosys import LTIModel
from pymor.reductors.h2 import IRKAReductor
from scipy.sparse.linalg import splu

import control_wirka as cw

VARIANTS = {
    "best nu": {"method": "wirka", "nu": "best"},
    "no bounds": {"max_peak": np.inf},
    "p=inf": {"p": "inf", "max_peak": np.inf},
    "p=inf, free D": {"p": "inf", "max_peak": np.inf, "fit_feedthrough": True},
}


def solve(solver, sys, order, weighting):
    if solver in PEERS:
        return PEERS[solver](sys, order, **weighting)
    options = VARIANTS.get(solver, {"method": solver})
    with warnings.catch_warnings():  # the tables show what it would warn of
        warnings.simplefilter("ignore", UserWarning)
        model, info = cw.wreduce(sys, order, full_output=True, **options, **weighting)
    return model, info.iterations if solver in ("wirka", "irka") else None


def slicot(sys, order, weight=None, plant=None, sides="I"):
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
        result = ctrlsys.sb16ad(*f"CSSF{sides}SF", *sizes, order, 0, *fortran(-plant, sys), 0, 0)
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


def one_eig(sys, order, **_):
    """An eigendecomposition of size 1000, as a unit of time."""
    la.eig(np.random.default_rng(0).standard_normal((1000, 1000)))
    return None, None


PEERS = {
    "SLICOT": slicot,
    "pyMOR": pymor,
    "splu": one_lu,
    "eig": one_eig,
    "balred": lambda sys, order, **_: (ct.balred(sys, order), None),
}
