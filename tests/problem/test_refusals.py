"""Bad input gets an error that names the cause."""

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp
from support import generalised, random_system, s

import control_wirka as cw

G, MIMO, SAMPLED = random_system(0, 5), random_system(0, 5, 2, 3), random_system(0, 5, dt=0.1)
P, K = cw.examples.four_disk()
ONES, GENERAL, DATA = np.ones(2), generalised(P), ct.frd(G, [1, 2, 3])

CASES = {
    "must be a StateSpace": lambda: cw.wreduce(np.eye(2), 1),
    "not FrequencyResponseData": lambda: cw.wreduce(G, 1, ct.frd(G, [1, 2])),
    "NaN": lambda: cw.wreduce(ct.ss(np.nan, 1, 1, 0), 1),
    "weight has NaN": lambda: cw.wreduce(G, 1, np.inf),
    "complex": lambda: cw.wreduce(G, 1, 1j),
    "sys is improper": lambda: cw.wreduce(s**2 / (s + 1), 1),
    "weight is improper": lambda: cw.wreduce(G, 1, s + 1),
    "weight is zero": lambda: cw.wreduce(G, 1, 0),
    "plant is zero": lambda: cw.wreduce(G, 1, plant=0),
    "pass it as plant=": lambda: cw.wreduce(K, 4, P),
    "too narrow": lambda: cw.wreduce(G, 1, band=(1, 1 + 1e-9)),
    "solver must return": lambda: cw.SparseSystem(np.eye(2), ONES, ONES, solver=str)(0),
    "imaginary axis": lambda: cw.wreduce(G, 1, 1 / s),
    "unit circle": lambda: cw.wreduce(SAMPLED, 1, ct.tf(1, [1, -1], 0.1)),
    "2 outputs, but there are 3 inputs": lambda: cw.wreduce(MIMO, 1, np.eye(2)),
    "3 inputs, but there are 2 outputs": lambda: cw.wreduce(MIMO, 1, output_weight=np.eye(3)),
    "for a frequency range, band": lambda: cw.wreduce(G, 1, (1, 2)),
    "time bases differ": lambda: cw.wreduce(G, 1, SAMPLED),
    r"dt=0\.1.*dt=0\.2": lambda: cw.wreduce(SAMPLED, 1, random_system(0, 2, dt=0.2)),
    "either orders": lambda: cw.wreduce(G),
    "not both": lambda: cw.wreduce(G, 2, rtol=0.1),
    "must be an integer, not 2.5": lambda: cw.wreduce(G, 2.5),
    "must be an integer, not True": lambda: cw.wreduce(G, True),
    "0 or more": lambda: cw.wreduce(G, [2, -1]),
    "orders is empty": lambda: cw.wreduce(G, []),
    "limit of 1000": lambda: cw.wreduce(G, 1001),
    r"2 unstable.*\(1, 3\).*2 or more": lambda: cw.wreduce(1 / ((s - 1) * (s - 3) * (s + 1)), 1),
    "too low for match_dc": lambda: cw.wreduce(MIMO, 1, match_dc=True),
    "method must be one of": lambda: cw.wreduce(G, 2, method="balred"),
    "nu applies only": lambda: cw.wreduce(G, 2, nu=1),
    "nu=3 exceeds": lambda: cw.wreduce(G, 2, nu=3, method="wirka"),
    "max_pole applies only": lambda: cw.wreduce(G, 2, max_pole=1, method="fwbt"),
    "max_pole is for continuous": lambda: cw.wreduce(SAMPLED, 2, max_pole=1),
    "below the unstable poles": lambda: cw.wreduce(G + 1 / (s - 5), 2, max_pole=1),
    "rtol must be positive": lambda: cw.wreduce(G, rtol=0),
    "maxiter must be 1 or more": lambda: cw.wreduce(G, 2, maxiter=0),
    "workers must be": lambda: cw.wreduce(G, 2, workers=0),
    "name must be a string": lambda: cw.wreduce(G, 2, name=3),
    "band or weight": lambda: cw.wreduce(G, 2, 1, band=(1, 2)),
    "low < high": lambda: cw.wreduce(G, 2, band=(2, 1)),
    "pair of frequencies": lambda: cw.wreduce(G, 2, band=1),
    "Nyquist": lambda: cw.wreduce(SAMPLED, 2, band=(40, 50)),
    "give plant= as well": lambda: cw.wreduce(G, 2, preserve="performance"),
    "sign must be": lambda: cw.wreduce(K, 2, plant=P, sign=2),
    "preserve must be": lambda: cw.wreduce(K, 2, plant=P, preserve="speed"),
    "it does with sign=1": lambda: cw.wreduce(-K, 2, plant=P),
    "closed loop is unstable": lambda: cw.wreduce(1e3 * K, 2, plant=P),
    "ill-posed": lambda: cw.wreduce(G + 1, 2, plant=G - 1),
    "sizes do not match: the plant": lambda: cw.wreduce(MIMO, 2, plant=MIMO),
    "sizes do not match: sys": lambda: cw.weighted_error(G, MIMO),
    "p must be": lambda: cw.weighted_norm(G, p=1),
    "max_peak is a ratio.*not 0.9": lambda: cw.wreduce(K, 2, plant=P, max_peak=0.9),
    "max_rejection_loss is a ratio.*not nan": lambda: cw.wreduce(
        K, 2, plant=P, max_rejection_loss=np.nan
    ),
    "max_rejection_loss has nothing to bound": lambda: cw.wreduce(G, 2, max_rejection_loss=2),
    "max_peak has nothing to bound": lambda: cw.wreduce(1 / s, 1, max_peak=2),
    "p applies only": lambda: cw.wreduce(G, 2, p="inf", method="fwbt"),
    "fit_feedthrough applies only": lambda: cw.wreduce(G, 2, fit_feedthrough=True, method="irka"),
    "do not roll off": lambda: cw.wreduce(G, 2, fit_feedthrough=True),
    "integer or 'best'": lambda: cw.wreduce(G, 2, nu="all", method="wirka"),
    "lft cannot go with plant": lambda: cw.wreduce(K, 2, plant=P, lft=GENERAL),
    "lft cannot go with weight or sign": lambda: cw.wreduce(K, 2, 1, sign=1, lft=GENERAL),
    "generalised plant has more": lambda: cw.wreduce(K, 2, lft=P),
    "other sign: pass -K": lambda: cw.wreduce(K, 2, lft=GENERAL),
    "does not stabilise lft": lambda: cw.wreduce(1e3 * K, 2, lft=GENERAL),
    "loop is ill-posed": lambda: cw.wreduce(G + 1, 2, lft=ct.ss([], [], [], np.ones((2, 2)))),
    "H2 norm is infinite": lambda: cw.wreduce(-K, 2, lft=GENERAL + np.diag([1, 0, 0]), p=2),
    "give lft=True": lambda: cw.check_loop(P, K, p=2),
    "empty list": lambda: cw.wreduce(K, 2, plant=[]),
    r"plant\[1\] has 3 inputs": lambda: cw.wreduce(K, 2, plant=[P, MIMO]),
    r"plant\[1\] in discrete": lambda: cw.wreduce(K, 2, plant=[P, SAMPLED]),
    r"does not stabilise plant\[2\]": lambda: cw.wreduce(K, 2, plant=[P, P, 1e3 * P]),
    "plants, above the limit": lambda: cw.wreduce(K, 2, plant=[P] * 1001),
    "delay must not be negative": lambda: cw.wreduce(K, 2, plant=P, delay=-1),
    "one for each of the 1 inputs": lambda: cw.wreduce(K, 2, plant=P, delay=[1, 2]),
    "whole multiple of dt": lambda: cw.check_loop(SAMPLED, 1, delay=0.15),
    "delay is the dead time": lambda: cw.wreduce(G, 2, delay=1),
    "unstable, with this delay": lambda: cw.wreduce(K, 2, plant=P, delay=30),
    "fall below 1 at high frequency": lambda: cw.check_loop(G + 1, 2, delay=1),
    "at the frequency 2 rad/s": lambda: cw.wreduce(ct.frd([1, np.nan, 1], [1, 2, 3]), 1),
    "frequencies, above the limit": lambda: cw.wreduce(
        ct.frd(np.ones(200_001), np.arange(200_001)), 1
    ),
    "beyond the Nyquist": lambda: cw.wreduce(ct.frd([1, 1], [1, 40], dt=0.1), 1),
    "order 3 needs more frequencies": lambda: cw.wreduce(DATA, 3),
    "no zero frequency": lambda: cw.wreduce(DATA, 1, match_dc=True),
    "not on the frequencies of sys": lambda: cw.wreduce(DATA, 1, ct.frd(G, [1, 2])),
    "cannot be judged as a controller": lambda: cw.wreduce(DATA, 1, plant=P),
    "Give controller=": lambda: cw.check_loop(DATA, K),
    "limit of 10,000": lambda: cw.examples.heat_plate(101).to_ss(),
    "A must be a square": lambda: cw.SparseSystem(np.ones((2, 3)), ONES, ONES),
    "B has shape": lambda: cw.SparseSystem(np.eye(2), np.ones(3), ONES),
    "D has shape": lambda: cw.SparseSystem(np.eye(2), ONES, ONES, np.eye(2)),
    "E has shape": lambda: cw.SparseSystem(np.eye(2), ONES, ONES, E=np.eye(3)),
    "A has complex": lambda: cw.SparseSystem(1j * sp.identity(2), ONES, ONES),
    "sample time": lambda: cw.SparseSystem(np.eye(2), ONES, ONES, dt=-1),
    "solver must be": lambda: cw.SparseSystem(np.eye(2), ONES, ONES, solver="lu"),
}


@pytest.mark.parametrize("cause", CASES)
def test_the_cause_is_named(cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        CASES[cause]()
