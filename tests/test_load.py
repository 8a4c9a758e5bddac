"""load reads files as people save them, and names what is wrong with the others."""

import gzip
import pickle
import sys

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from pytest import approx

import control_wirka as cw

A = np.array([[-3.0, 1, 0], [0, -2, 0], [4, 0, -5]])
B, C, E = np.array([[200.0], [0], [100]]), np.array([[1.0, 2, 3]]), np.diag([1.0, 2, 4])
MODEL = {"A": A, "B": B, "C": C}


def assert_is_the_model(G, D=0, E=None, dt=0):
    expected = C @ np.linalg.solve(2j * (np.eye(3) if E is None else E) - A, B) + D
    assert G(2j) == approx(expected.item(), rel=1e-13) and G.dt == dt


def mat(folder, variables, **options):
    scipy.io.savemat(folder / "model.mat", variables, **options)
    return folder / "model.mat"


def mat73(folder, variables):
    def write(group, name, value):
        if isinstance(value, dict):
            for key, field in value.items():
                write(group.require_group(name), key, field)
        elif sp.issparse(value):
            item = group.create_group(name)
            item.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            item["data"], item["ir"], item["jc"] = value.data, value.indices, value.indptr
        else:
            group[name] = np.atleast_2d(value).T

    with h5py.File(folder / "model.mat", "w", userblock_size=512) as file:
        for name, value in variables.items():
            write(file, name, value)
    with open(folder / "model.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return folder / "model.mat"


def market(folder, pattern="model.{}", change=str.encode, variables=MODEL):
    for name, value in variables.items():
        with open(path := folder / pattern.format(name), "wb") as file:
            scipy.io.mmwrite(file, sp.coo_matrix(value) if name in "AE" else value)
        path.write_bytes(change(path.read_text()))
    return folder / "model"


@pytest.mark.parametrize("save", [mat, mat73])
@pytest.mark.parametrize(
    "variables, expected",
    [
        (MODEL, {}),
        ({"a": A, "b": B.T, "c": C.T, "d": 7.0, "e": E}, {"D": 7, "E": E}),
        ({"A": sp.csc_matrix(A), "B": sp.csc_matrix(B), "C": C, "E": sp.csc_matrix(E)}, {"E": E}),
        ({"A": A.astype(np.int16), "B": B.astype(np.uint8), "C": C.astype(np.float32)}, {}),
        ({"sys": MODEL | {"Ts": 0.1}, "w": np.arange(5.0)}, {"dt": 0.1}),
        ({"data": {"plant": MODEL}, "dt": 0.5}, {"dt": 0.5}),
        (MODEL | {"Ts": -1.0}, {"dt": True}),
        (MODEL | {"a": 0.3, "Ts": 0.0}, {}),
    ],
)
def test_matlab_files(tmp_path, save, variables, expected):
    assert_is_the_model(cw.load(save(tmp_path, variables)), **expected)


@pytest.mark.parametrize("options", [{"format": "4"}, {"do_compression": True}])
def test_old_and_compressed_matlab_files_with_empty_matrices_and_text(tmp_path, options):
    variables = MODEL | {"D": np.zeros((0, 0)), "E": np.zeros((0, 0)), "about": "a model"}
    assert_is_the_model(cw.load(mat(tmp_path, variables, **options)))


def test_dt_overrides_the_stored_sample_time_and_the_suffix_is_optional(tmp_path):
    mat(tmp_path, MODEL | {"Ts": 0.1})
    assert_is_the_model(cw.load(str(tmp_path / "model"), dt=0))


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


def test_npz_files_are_read_and_nothing_is_unpickled(tmp_path):
    path = tmp_path / "model.npz"
    np.savez_compressed(path, a=A, b=B.ravel(), c=C.ravel(), extra=np.array([Trap()]))
    assert_is_the_model(cw.load(path))
    np.savez(path, A=np.array([Trap()]), B=B, C=C)
    with pytest.raises(ValueError, match="model.npz.*pickled"):
        cw.load(path)
    path.write_bytes(pickle.dumps(Trap()))
    with pytest.raises(ValueError, match="unknown format"):
        cw.load(path)


@pytest.mark.parametrize(
    "pattern, change",
    [
        ("model.{}", str.encode),
        ("model_{}.mtx", lambda text: text.replace("\n", "\r\n").encode("utf-8-sig")),
        ("model-{}.MTX", lambda text: text.replace("\n", "\r").encode("utf-16")),
        ("model.{}.mtx.gz", lambda text: gzip.compress(text.encode())),
        ("model.{}", lambda text: text.replace("%\n", "% Müller\n\n").rstrip().encode("latin-1")),
        ("model.{}", lambda text: text.replace("E2", "D+02").replace(" ", " \t").encode()),
    ],
)
def test_matrix_market_sets(tmp_path, pattern, change):
    stem = market(tmp_path, pattern, change, MODEL | {"E": E})
    for path in (stem, tmp_path, tmp_path / pattern.format("A")):
        assert_is_the_model(cw.load(path), E=E)


def cut(path, share):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    return path


def test_a_file_cut_short_anywhere_is_refused(tmp_path):
    for share in (0, 0.1, 0.5, 0.7, 0.97):
        for save in (mat, mat73):
            with pytest.raises(ValueError, match="model.mat.*(truncated|empty)"):
                cw.load(cut(save(tmp_path, MODEL | {"w": np.ones(20), "E": E}), share))
    stem = market(tmp_path)
    cut(tmp_path / "model.A", 0.8)
    with pytest.raises(ValueError, match="model.A is truncated"):
        cw.load(stem)


@pytest.mark.parametrize(
    "variables, cause",
    [
        ({"A": A, "B": B}, "C missing"),
        (MODEL | {"A": 1j * A}, "complex"),
        (MODEL | {"a": 2 * A}, "ambiguous.*A and a"),
        ({"plant": MODEL, "controller": MODEL}, "ambiguous.*plant and controller"),
        (MODEL | {"dt": 0.1, "Ts": 0.2}, "ambiguous"),
        (MODEL | {"B": np.ones(4)}, "B has shape"),
        (MODEL | {"C": "text"}, "C must hold numbers"),
    ],
)
def test_a_bad_model_gets_the_files_name_and_the_cause(tmp_path, variables, cause):
    with pytest.raises(ValueError, match=f"model.mat: .*{cause}"):
        cw.load(mat(tmp_path, variables))


@pytest.mark.parametrize(
    "old, new, cause",
    [("3 3 5", f"{10**13} {10**13} 5", "too large"), ("-3", "-3,5", "not plain numbers")],
)
def test_matrix_market_entries_are_not_taken_on_trust(tmp_path, old, new, cause):
    with pytest.raises(ValueError, match=cause):
        cw.load(market(tmp_path, change=lambda text: text.replace(old, new).encode()))


def test_a_missing_file_and_a_missing_extra_are_named(tmp_path, monkeypatch):
    with pytest.raises(FileNotFoundError, match="absent"):
        cw.load(tmp_path / "absent")
    path = mat73(tmp_path, MODEL)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match="'hdf5' extra"):
        cw.load(path)
