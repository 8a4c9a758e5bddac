"""Seeded draws of systems and options. WIRKA_SEEDS names one seed, or a range such as 100:400."""

import os

import numpy as np
import pytest
from draws import Case, draw
from judge import faults
from plain import Loop, Model

import control_wirka as cw

FIRST, _, END = os.environ.get("WIRKA_SEEDS", "0:40").partition(":")


@pytest.mark.parametrize("seed", range(int(FIRST), int(END or int(FIRST) + 1)))
def test_every_figure_and_verdict_is_true(seed):
    case = draw(seed)
    print(case)
    found = faults(case)
    assert not found, "\n".join([*found, f"Repeat it with: make sweep SEEDS={seed}"])


def test_a_start_that_cannot_reach_the_dc_gain_is_passed_over():
    case = draw(673)
    assert case.options["match_dc"] and case.model.D.shape == (3, 2), "the draws have changed"
    assert not faults(case)


@pytest.mark.parametrize(
    ("owner", "figure"),
    [(cw.ReductionInfo, name) for name in ("h2_error", "hinf_error", "relative_error")]
    + [(cw.LoopCheck, name) for name in ("peak_ratio", "rejection_loss", "noise_ratio")],
)
def test_the_judge_sees_a_figure_that_is_one_per_cent_off(owner, figure, monkeypatch):
    P, K = cw.examples.four_disk(noise=10)
    loop = Loop(Model.of(P), np.zeros(1), Model.of(K))
    case = Case(K, loop.K, np.zeros(0), {"orders": 6, "plant": P, "method": "fwbt"}, loops=[loop])
    true = getattr(owner, figure)
    read = getattr(true, "func", None) or true.fget
    monkeypatch.setattr(owner, figure, property(lambda self: 1.01 * read(self)))
    assert any(f"{figure} is reported as" in fault for fault in faults(case))
