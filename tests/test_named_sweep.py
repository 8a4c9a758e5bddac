"""The named weights, drawn with every kind of model and option."""

import control as ct
import numpy as np
import pytest
from named_weights import axis, chords, relative_errors
from pytest import approx
from support import METHODS, random_system, reduce, sparse

import control_wirka as cw

UNSTABLE = [[], [], [0], [0.5], [0, 1, 0, 0], [0, 1, -1, 0]]


def drawn(seed):
    """Return a model, how many poles are not stable, and a method's options."""
    rng = np.random.default_rng(seed)
    (p, m), dt = rng.integers(1, 4, 2), [0, 0, 0.1, True][rng.integers(4)]
    stable = random_system(seed, rng.integers(5, 9), p, m, dt, rng.random() < 0.4)
    A = np.array(UNSTABLE[rng.integers(len(UNSTABLE))], float)
    k = round(A.size**0.5)
    kept = ct.ss(A.reshape(k, k), *(rng.standard_normal(x) for x in ((k, m), (p, k))), 0)
    if dt:
        kept = (
            ct.ss(*ct.ssdata(kept.sample(0.25)), dt) if k else ct.ss([], [], [], 0 * stable.D, dt)
        )
    options = {"method": rng.choice(["auto", *METHODS]), "match_dc": rng.random() < 0.25}
    if options["method"] == "auto":
        options |= {"fit_feedthrough": rng.random() < 0.4, "maxiter": 5}
    return stable + kept, k, options


@pytest.mark.parametrize("seed", range(16))
def test_the_relative_error_is_reported_truly(seed):
    G, kept, options = drawn(seed)
    floor, given = 10.0 ** -(seed % 3), sparse(G) if seed % 5 == 0 else G
    Gr, info = reduce(given, kept + 3, "relative", floor=floor, **options)
    assert Gr.nstates == kept + 3 and Gr.dt == G.dt
    said = cw.weighted_error(G, Gr, "relative", floor=floor, p="inf")
    true = relative_errors(G, Gr, floor, axis(G)[axis(G) > 1e-3]).max() if info.stable else np.inf
    assert [info.hinf_error, said] == approx([true, true], rel=5e-3)


@pytest.mark.parametrize("seed", range(16))
def test_the_gap_is_reported_truly(seed):
    G, _, options = drawn(100 + seed)
    Gr, info = reduce(sparse(G) if seed % 5 == 0 else G, 4, "gap", **options)
    assert Gr.nstates == 4 and Gr.dt == G.dt
    said = cw.nu_gap(Gr, G)
    assert info.lower_bound <= said and info.hinf_error == approx(said if info.stable else np.inf)
    assert said == 1 or said == approx(chords(G, Gr, axis(G)[axis(G) > 1e-3]).max(), rel=5e-3)
