"""Pickles name nothing private, and those of release 0.1.0 open."""

import pickle
from pathlib import Path

import control as ct
import numpy as np
import pytest
from pytest import approx
from support import generalised, measured, sparse

import control_wirka as cw

P, K, KR = (
    ct.ss(-1, 1, -1, 0),
    ct.ss(np.diag([-2.0, -9]), [[1], [1]], [[3, 1]], 0),
    ct.ss(-2.2, 1, 3.5, 0),
)


def test_those_of_release_0_1_0_open_whole():
    """It wrote the file from these same calls, after printing the first verdict."""
    stored = pickle.loads(Path(__file__).with_name("release_0_1_0.pickle").read_bytes())
    checks = cw.check_loop(P, KR, K, sign=1), cw.check_loop(P.sample(0.1), KR.sample(0.1), sign=1)
    for old, new in zip(stored, checks):
        assert (
            type(old) is cw.LoopCheck and repr(old) == repr(new) and old.poles == approx(new.poles)
        )
    model, observer = stored[2:]
    assert model.note == "mine" and model(1) == approx(1 / 2 + 2 / 4)
    assert observer(1j) == approx(cw.observer_controller(model, [1, 0], [0, 3])(1j))


@pytest.mark.parametrize(
    "make",
    [
        lambda: cw.check_loop(P.sample(0.1), KR.sample(0.1), K.sample(0.1), sign=1, delay=0.2),
        lambda: cw.check_loop(measured(-P, np.geomspace(0.01, 100, 200)), KR, K),
        lambda: cw.check_loop(generalised(P), KR, lft=True, p=2),
        lambda: cw.wreduce(K, 1, plant=-P, full_output=True)[1].loop,
        lambda: cw.observer_controller(sparse(K), [1, 0], [0, 3]),
    ],
)
def test_new_ones_hold_only_the_defining_data_under_public_names(make):
    made = make()
    before, text = pickle.dumps(made), repr(made)
    assert b"control_wirka._" not in before and len(pickle.dumps(made)) == len(before)
    assert repr(pickle.loads(before)) == text
