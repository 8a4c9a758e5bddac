"""load reads files as people save them, and names what is wrong with the others."""

import gzip
import pickle
import struct
import sys
import zlib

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
            value = np.atleast_2d(value)
            group[name] = value.T.astype("u1" if value.dtype == bool else value.dtype)
            group[name].attrs["MATLAB_class"] = b"logical" if value.dtype == bool else b"double"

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
        (MODEL | {"c": 340.0, "d": 0.0, "e": 0.3}, {}),
        (MODEL | {"D": 7.0, "d": 0.05}, {"D": 7}),
        ({"a": A, "b": B, "c": C, "d": 7.0, "D": 0.05, "E": 2e11}, {"D": 7}),
        ({"A": A, "b": B, "c": C, "d": 7.0}, {"D": 7}),
        (MODEL | {name: np.arange(5.0) for name in "abcde"}, {}),
        (MODEL | {"e": E, "E": 2e11}, {"E": E}),
        (MODEL | {"Ts": 0.1, "ts": np.arange(9.0)}, {"dt": 0.1}),
        (MODEL | {"E": np.eye(3, dtype=bool), "dt": False}, {}),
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
        (MODEL | {"E": "text"}, "E must hold numbers"),
        (MODEL | {"E": np.eye(2)}, "E has shape"),
        (MODEL | {"ts": np.arange(9.0)}, "ts should be the sample time.*dt="),
        (MODEL | {"Ts": -2.0}, "Ts is -2"),
        (MODEL | {"B": np.ones((3, 2)), "D": 0.0, "d": np.ones(2)}, "ambiguous.*D and d"),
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


@pytest.mark.parametrize("save", [mat, mat73])
def test_a_logical_sample_time_is_left_open_and_the_number_one_is_not(tmp_path, save):
    for stored in (True, 1.0, np.uint8(1)):
        for variables in (MODEL | {"dt": stored}, {"sys": MODEL | {"dt": stored}}):
            dt = cw.load(save(tmp_path, variables)).dt
            assert dt == 1 and (dt is True) == (stored is True)


@pytest.mark.parametrize("name, advice", [("d", "scalar d .*save it as D"), ("E", "scalar E")])
def test_a_doubtful_scalar_is_left_out_with_a_warning(tmp_path, name, advice):
    with pytest.warns(cw.ReductionWarning, match=advice):
        assert_is_the_model(cw.load(mat(tmp_path, MODEL | {name: 0.05})))


def test_letter_case_tells_a_model_with_one_state_from_constants(tmp_path):
    for model, constants in (("ABC", "ac"), ("abc", "B")):
        variables = dict.fromkeys(constants, 340.0) | dict(zip(model, [-2.0, 1.0, 3.0]))
        assert cw.load(mat(tmp_path, variables))(0) == approx(1.5)


def test_text_and_cells_under_the_other_letter_case_are_ignored(tmp_path):
    others = {"a": "text", "c": np.array([1, "x"], object), "d": "a folder", "e": {"id": 1}}
    assert_is_the_model(cw.load(mat(tmp_path, MODEL | others)))


def test_a_sparse_logical_stays_sparse(tmp_path):
    n = 200_000
    eye = sp.identity(n, format="csc")
    G = cw.load(mat(tmp_path, {"A": -eye, "B": np.ones(n), "C": np.ones(n), "E": eye > 0}))
    assert (eye != G.E).nnz == 0


class Workspace:
    """Writes what SciPy cannot: objects, and either byte order."""

    def __init__(self, order):
        self.order = order

    def element(self, kind, data):
        padding = b"\0" * (-len(data) % 8)
        return struct.pack(self.order + "2I", kind, len(data)) + data + padding

    def integers(self, kind, *values):
        return self.element(kind, np.array(values, self.order + "u4").tobytes())

    def array(self, name, value):
        label = self.element(1, name.encode())
        if value is object:
            parts = [self.integers(6, 17, 0), label, self.element(1, b"MCOS")]
            parts += [self.element(1, b"tf"), self.array("", np.ones((6, 1)))]
        elif isinstance(value, dict):
            names = b"".join(key.encode().ljust(32, b"\0") for key in value)
            parts = [self.integers(6, 2, 0), self.integers(5, 1, 1), label, self.integers(5, 32)]
            parts += [self.element(1, names), *(self.array("", field) for field in value.values())]
        else:
            parts = [self.integers(6, 6, 0), self.integers(5, *value.shape), label]
            parts += [self.element(9, value.astype(self.order + "f8").tobytes("F"))]
        return self.element(14, b"".join(parts))

    def save(self, path, variables, compress):
        arrays = [self.array(*item) for item in (variables | {"": np.ones((1, 8))}).items()]
        if compress:
            packed = map(zlib.compress, arrays)
            arrays = [struct.pack(self.order + "2I", 15, len(data)) + data for data in packed]
        header = b"MATLAB 5.0".ljust(124) + struct.pack(self.order + "2H", 0x100, 0x4D49)
        path.write_bytes(header + b"".join(arrays))
        return path


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("order", "<>")
def test_objects_beside_the_matrices_are_ignored(tmp_path, order, compress):
    def load(variables):
        return cw.load(Workspace(order).save(tmp_path / "model.mat", variables, compress))

    assert_is_the_model(load({"G": object, **MODEL, "e": object}))
    assert_is_the_model(load({"rig": {"G": object, **MODEL, "E": E}, "K": object}), E=E)
    with pytest.raises(ValueError, match="C must hold numbers, not a MATLAB object"):
        load(MODEL | {"C": object})
    with pytest.raises(ValueError, match="holds G.*dssdata"):
        load({"G": object})


def test_a_v73_object_is_not_taken_for_its_reference_numbers(tmp_path):
    with h5py.File(path := mat73(tmp_path, MODEL), "r+") as file:
        file["B"].attrs["MATLAB_class"] = b"string"
    with pytest.raises(ValueError, match="B must hold numbers, not a MATLAB string object"):
        cw.load(path)


def test_a_wrong_checksum_is_damage(tmp_path):
    path = mat(tmp_path, MODEL, do_compression=True)
    path.write_bytes(path.read_bytes()[:-2] + b"no")
    with pytest.raises(ValueError, match="damaged"):
        cw.load(path)


@pytest.mark.parametrize("where", [(scipy.io, "loadmat"), (np, "isfinite")])
def test_a_lack_of_memory_is_not_called_damage(tmp_path, monkeypatch, where):
    def exhausted(*args, **options):
        raise MemoryError

    path = mat(tmp_path, MODEL)
    with monkeypatch.context() as patch, pytest.raises(ValueError, match="too large") as refusal:
        patch.setattr(*where, exhausted)
        cw.load(path)
    assert "damaged" not in str(refusal.value)


def load_with_a(folder, text):
    stem = market(folder)
    (folder / "model.A").write_text("%%MatrixMarket matrix " + text.replace("; ", "\n"))
    return cw.load(stem).A.toarray()


@pytest.mark.parametrize(
    "entry, value",
    [("0.25-100", 0.25e-100), ("-.25+101", -0.25e101), ("+2.5D-1", 0.25), ("2.5Q+00", 2.5)],
)
def test_fortran_numbers(tmp_path, entry, value):
    assert load_with_a(tmp_path, f"coordinate real general; 3 3 1; 2 1 {entry}")[1, 0] == value


@pytest.mark.parametrize("kind", [np.array, sp.coo_matrix])
@pytest.mark.parametrize("matrix", [A, A + A.T, A - A.T, abs(A).astype(np.uint32), A.astype(int)])
def test_every_layout_field_and_symmetry_that_scipy_writes(tmp_path, kind, matrix):
    stem = market(tmp_path, "model_{}.mtx")
    scipy.io.mmwrite(tmp_path / "model_A.mtx", kind(matrix))
    assert np.array_equal(cw.load(stem).A.toarray(), matrix)


def test_a_pattern_is_ones(tmp_path):
    found = load_with_a(tmp_path, "coordinate pattern symmetric; 3 3 2; 2 2; 3 1")
    assert np.array_equal(found, np.eye(3)[::-1])


@pytest.mark.parametrize(
    "text, cause",
    [
        ("coordinate real general; 3 3 1; 1 1 1.234.567", "1.234.567"),
        ("coordinate real general; 3 3 1; 1 1 1.0-2", "not plain numbers"),
        ("coordinate real general; 3 3 1; 1 1 1_000", "not plain numbers"),
        ("coordinate real general; 3 3 1; 0 1 1.0", r"entry at \(0, 1\)"),
        ("coordinate real general; 3 3 1; 1.5 1 1.0", "whole numbers"),
        ("coordinate real symmetric; 3 3 2; 2 1 1.0; 1 2 1.0", "both triangles"),
        ("coordinate real general; 3 3; 1 1 1.0", "unknown header"),
        ("array real general; 3 3; 1 2 3; 4 5 6; 7 8 9", "own line"),
    ],
)
def test_a_malformed_matrix_market_file_is_named_with_the_cause(tmp_path, text, cause):
    with pytest.raises(ValueError, match=f"model.A .*{cause}"):
        load_with_a(tmp_path, text)
