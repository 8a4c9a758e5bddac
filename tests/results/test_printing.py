"""Results print in any encoding, and their examples run."""

import doctest
import io

import control as ct
import pytest

import control_wirka as cw


def results(name):
    P, K = cw.examples.four_disk(10)
    yield K.wreduce(4, plant=P, method="fwbt", full_output=True, name=name)[1]
    yield cw.compare(ct.ss(ct.tf(1, [1, -1, 4, 1]), name=name), [1, 3], methods="fwbt")
    yield cw.check_loop(ct.ss(-1, [[1, 1]], [[1], [1]], 0), ct.ss(-1, 1, -1, 0), lft=True)


def test_the_library_s_own_words_are_ascii():
    assert all(repr(result).isascii() for result in results("K"))


@pytest.mark.parametrize("encoding, shown", [("cp1252", r"K\u03c9"), ("utf-8", "Kω")])
def test_a_name_is_escaped_only_where_the_output_cannot_hold_it(monkeypatch, encoding, shown):
    pipe = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr("sys.stdout", pipe)
    print(*results("Kω"), flush=True)
    assert pipe.buffer.getvalue().decode(encoding).count(shown) == 2


@pytest.mark.parametrize("method", [cw.Comparison.plot, cw.Comparison.to_pandas])
def test_the_examples_of_methods_run(method):
    """doctest passes over them, since their class claims the package as its module."""
    (example,) = doctest.DocTestFinder().find(method)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed
