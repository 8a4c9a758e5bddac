"""The public surface, its docstrings, the layering, and the examples in the manual."""

import ast
import doctest
import inspect
import re
import subprocess
import sys

import control as ct
import pytest
from support import ROOT

import control_wirka as cw

PUBLIC = [getattr(cw, name) for name in cw.__all__ if name != "examples"]
PUBLIC += [getattr(cw.examples, name) for name in cw.examples.__all__]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
LAYERS = [
    "_support",
    "_systems",
    "_sparse",
    "_convert",
    "_files _analysis examples",
    "_krylov _loops",
    "_problem",
    "_results",
    "_optimiser _export",
    "_methods",
    "_pipeline",
    "_api",
    "__init__ __main__",
]


def test_everything_else_is_under_an_underscore():
    assert {name for name in dir(cw) if name[0] != "_"} == set(cw.__all__)
    assert ct.StateSpace.wreduce is ct.TransferFunction.wreduce is cw.wreduce
    assert ct.FrequencyResponseData.wreduce is cw.wreduce


def test_only_the_entry_points_lie_loose():
    loose = {path.stem for path in (ROOT / "control_wirka").glob("*.py")}
    assert loose == {"__init__", "__main__", "examples"}


def test_the_examples_of_a_class_that_is_named_after_the_package_run():
    for test in doctest.DocTestFinder().find(cw.SparseSystem, module=False):
        assert not doctest.DocTestRunner().run(test).failed


@pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__name__)
def test_a_docstring_has_an_example_and_its_signatures_parameters(public):
    text = inspect.getdoc(public)
    assert ">>>" in text and f"`{public.__name__}" in (ROOT / "docs/interface.md").read_text()
    if inspect.isfunction(public) or public is cw.SparseSystem:
        section = re.search(r"Parameters\n-+\n(.*?)\n\n", text, re.DOTALL)[1]
        heads = [line.split(" : ")[0] for line in section.splitlines() if line[0] != " "]
        assert ", ".join(heads).split(", ") == list(inspect.signature(public).parameters)


def test_imports_point_down_the_layers():
    level = {name: k for k, layer in enumerate(LAYERS) for name in layer.split()}
    for path in (ROOT / "control_wirka").rglob("*.py"):
        place = path.relative_to(ROOT / "control_wirka").with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module and node.level == len(place):
                assert level[node.module.split(".")[0]] < level[place[0]], path


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_examples_print_what_they_show_and_its_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    examples = doctest.DocTestParser().get_doctest(text.replace("```", ""), {}, page.name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(examples).failed
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists()


def test_the_demo_runs_outside_the_checkout(tmp_path):
    demo = [sys.executable, "-X", "utf8", "-m", "control_wirka"]
    printed = subprocess.run(demo, cwd=tmp_path, capture_output=True, check=True).stdout.decode()
    assert re.search(r"auto \*.* stable", printed) and re.search("balred.*UNSTABLE", printed)
