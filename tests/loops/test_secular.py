"""The closed-loop poles from the partial fractions, against the eigenvalues."""

import control as ct
import numpy as np
import pytest
from support import distance, random_system

from control_wirka._convert import as_dense
from control_wirka._loops.secular import loop_poles


@pytest.mark.parametrize("dt", [0, 0.3])
@pytest.mark.parametrize("gain", [0.01, 0.3, 10])
def test_the_roots_follow_pairs_that_split_and_real_poles_that_merge(gain, dt):
    for seed in range(5):
        P = random_system(seed, 14, dt=dt, feedthrough=seed % 2)
        K = gain * random_system(seed + 10, 9, dt=dt, feedthrough=seed % 3 == 0)
        roots, poles = loop_poles(as_dense(P, "P"), as_dense(K, "K")), ct.feedback(P, K).poles()
        roots += bool(dt)  # a discrete model is held in z - 1
        assert len(roots) == len(poles)
        assert max(distance(roots, poles), distance(poles, roots)) < 1e-6 * abs(poles).max()
        assert np.sum(roots.imag == 0) == np.sum(poles.imag == 0)
