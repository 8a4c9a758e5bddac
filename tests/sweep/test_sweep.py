"""Seeded draws of systems and options. WIRKA_SEEDS names one seed, or a range such as 100:400."""

import os

import pytest
from draws import draw
from judge import faults

FIRST, _, END = os.environ.get("WIRKA_SEEDS", "0:40").partition(":")


@pytest.mark.parametrize("seed", range(int(FIRST), int(END or int(FIRST) + 1)))
def test_every_figure_and_verdict_is_true(seed):
    case = draw(seed)
    print(case)
    found = faults(case)
    assert not found, "\n".join([*found, f"Repeat it with: make sweep SEEDS={seed}"])
