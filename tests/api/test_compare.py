"""compare shows the true figures."""

import sys

import control as ct
import numpy as np
import pytest
from pytest import approx
from support import METHODS, gap, h2, is_stable, random_system, reduce, s

import control_wirka as cw

P, K = cw.examples.four_disk(100)
T = ct.feedback(P, K)


@pytest.fixture(scope="module")
def table():
    return cw.compare(K, [3, 5], plant=P)


def test_every_row_holds_the_true_errors_and_verdict(table):
    frame = table.to_pandas()
    assert list(frame) == [
        "method", "order", "h2_error", "hinf_error", "unweighted_error", "loop_stable", "seconds",
        "note", "peak_ratio", "rejection_loss", "noise_ratio",
    ]  # fmt: skip
    assert len(frame) == 10 and not frame.loop_stable.all()
    for row in frame.itertuples():
        Kr = table.infos[row.method, row.order].model
        assert row.loop_stable == is_stable(ct.feedback(P, Kr))
        if is_stable(Kr):
            assert row.h2_error == approx(h2((K - Kr) * T), rel=1e-6)
            assert row.hinf_error == approx(ct.linfnorm((K - Kr) * T)[0], rel=1e-5)
            plain = ct.linfnorm(K - Kr)[0] / ct.linfnorm(K)[0]
            assert row.unweighted_error == approx(plain, rel=1e-5)


def test_the_models_are_those_of_wreduce_and_balred(table):
    for method in METHODS:
        assert gap(reduce(K, 5, plant=P, method=method)[0], table.infos[method, 5].model) < 1e-9
    assert gap(ct.balred(K, 5), table.infos["balred", 5].model) < 1e-8


def test_taking_a_destabilising_model_from_the_table_warns(table):
    with pytest.warns(cw.ReductionWarning, match="destabilises"):
        assert table.models["balred", 3].nstates == 3


def test_the_best_and_the_destabilising_rows_are_marked(table):
    lines = repr(table).splitlines()[2:]
    assert [line.split()[:2] for line in lines if "*" in line] == [["3", "auto"], ["5", "auto"]]
    lost = len(lines) - table.to_pandas().loop_stable.sum()
    assert repr(table).count("UNSTABLE") == table._repr_html_().count("UNSTABLE") == lost
    curves = {line.get_label(): line for line in table.plot().lines[0, 0]}
    assert list(curves["auto"].get_ydata()) == [table.infos["auto", r].h2_error for r in (3, 5)]
    assert len(curves["loop unstable"].get_xdata()) == lost


def test_a_method_that_fails_or_would_be_wrong_gets_a_row_that_says_why():
    frame = cw.compare(random_system(0, 6, dt=0.1), 2).to_pandas().set_index("method")
    assert "discrete" in frame.note["balred"] and np.isnan(frame.h2_error["balred"])
    table = cw.compare(random_system(0, 6) + 1 / s**2, [1, 3], methods="fwbt")
    assert "too low" in table.to_pandas().note[0] and table.to_pandas().h2_error[1] > 0
    with pytest.raises(KeyError, match="too low"):
        table.models["fwbt", 1]


def test_with_rtol_each_method_shows_the_order_that_it_needs():
    table = cw.compare(K, plant=P, rtol=0.3, methods=["auto", "fwbt"])
    orders = {m: reduce(K, plant=P, rtol=0.3, method=m)[1].order for m in ("auto", "fwbt")}
    assert dict(table.infos.keys()) == orders


def test_to_pandas_names_its_extra(table, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="'pandas' extra"):
        table.to_pandas()


def test_a_name_stays_text_in_html_and_in_plots():
    G = ct.ss(random_system(0, 4), name=r"_<b>$\frac$")
    Gr, info = cw.wreduce(G, 2, full_output=True)
    for shown in (info, cw.compare(G, 2)):
        assert "<b>" not in shown._repr_html_() and "&lt;b&gt;" in shown._repr_html_()
    plot = cw.error_plot(G, Gr, title=G.name)
    plot.figure.canvas.draw()
    assert [text.get_text()[:4] for text in plot.legend[0, 0].get_texts()] == ["_<b>"] * 2
