"""Pickles name nothing private, and those of earlier releases open."""

import copy
import pickle
import warnings
from functools import partial
from pathlib import Path

import control as ct
import numpy as np
import pytest
from pytest import approx
from support import generalised, measured, random_system, sparse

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


def test_those_of_release_0_2_0_open_and_have_the_later_figures():
    check, observer = pickle.loads(Path(__file__).with_name("release_0_2_0.pickle").read_bytes())
    new = cw.check_loop(P, KR, K, sign=1, delay=0.1)
    assert repr(check) == repr(new) and check.noise_ratio == approx(new.noise_ratio)
    assert observer(1j) == approx(cw.observer_controller(sparse(K), [1, 0], [0, 3])(1j))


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


def copies(original):
    data = pickle.dumps(original)
    assert b"control_wirka._" not in data
    return pickle.loads(data), copy.deepcopy(original), copy.copy(original)


def assert_same_system(found, wanted):
    assert type(found) is type(wanted) and found.dt == wanted.dt
    assert (found.dt is True) == (wanted.dt is True) and found(0.3j) == approx(wanted(0.3j))
    for name in ("name", "input_labels", "output_labels", "state_labels"):
        assert getattr(found, name) == getattr(wanted, name)


def said(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(), [(str(each.message), each.category) for each in caught]


NAMED = ct.ss(random_system(0, 5, 2, 2), name="rig", inputs=["f", "g"], outputs=["x", "v"])


@pytest.mark.parametrize(
    "sys, order, options",
    [
        (NAMED, 2, {"band": (0.1, 2), "p": "inf"}),
        (ct.ss(*ct.ssdata(NAMED.sample(0.1)), True), 0, {}),
        (K.sample(0.1), 1, {"plant": [-P.sample(0.1), -2 * P.sample(0.1)], "delay": 0.1}),
        (measured(K, np.geomspace(0.1, 100, 50)), 2, {}),
        (sparse(K), 1, {"method": "irka"}),
    ],
)
def test_an_info_keeps_its_model_and_figures(sys, order, options):
    info = cw.wreduce(sys, order, full_output=True, **options)[1]
    for found in (each for once in copies(info) for each in (once, *copies(once))):
        assert_same_system(found.model, info.model)
        for name in ("h2_error", "hinf_error", "relative_error", "lower_bound", "history"):
            assert getattr(found, name) == getattr(info, name)
        assert repr(found) == repr(info)


@pytest.mark.parametrize("kind", [ct.ss, ct.tf])
def test_a_comparison_keeps_its_table_and_the_warnings_of_its_models(kind):
    plant, controller = cw.examples.four_disk(noise=100)
    table = cw.compare(kind(controller), [3, 6], plant=plant, methods=["fwbt", "balred"])
    assert said(lambda: table.models["balred", 3])[1]
    for found in copies(table):
        assert repr(found) == repr(table) and found.to_pandas().equals(table.to_pandas())
        for key in table.models:
            (model, words), wanted = (said(partial(t.models.get, key)) for t in (found, table))
            assert_same_system(model, wanted[0])
            assert words == wanted[1]


def test_the_peaks_are_copied_as_a_dict():
    check = cw.check_loop(-P, KR, K)
    assert all(found == dict(check.peaks) for found in copies(check.peaks))
