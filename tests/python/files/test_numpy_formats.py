import gzip
import io
import zipfile

import numpy as np
import pytest
import scipy.sparse

import sketchmul as sm
from file_support import assert_same, random_sparse

TYPES = ["?", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f2", "f4", "f8", "g"]


def npy_bytes(array, **options):
    stream = io.BytesIO()
    np.lib.format.write_array(stream, array, **options)
    return stream.getvalue()


def with_header(text, data=b""):
    return b"\x93NUMPY\x01\x00" + len(text).to_bytes(2, "little") + text.encode() + data


@pytest.mark.parametrize("code", TYPES)
def test_every_real_type_byte_order_layout_and_version(tmp_path, code):
    values = np.random.default_rng(0).uniform(0 if code[0] == "u" else -100, 100, (7, 5))
    for byte_order, layout, version in [("<", "C", 1), (">", "F", 2), (">", "C", 3), ("<", "F", 1)]:
        array = values.astype(np.dtype(code).newbyteorder(byte_order), order=layout)
        (tmp_path / "a.npy").write_bytes(npy_bytes(array, version=(version, 0)))
        loaded = sm.load(tmp_path / "a.npy")
        assert loaded.dtype == (np.float32 if code in ("f2", "f4") else np.float64)
        assert_same(loaded, array.astype(loaded.dtype))


def test_every_float16(tmp_path):
    every = np.arange(2**16, dtype=np.uint16).view(np.float16)
    np.save(tmp_path / "a.npy", every)
    assert_same(sm.load(tmp_path / "a.npy"), every.astype(np.float32))


@pytest.mark.parametrize("shape", [(3, 4), (5,), (0, 3), (3, 0), (0,), (700, 500)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_numpy_reads_what_is_saved(tmp_path, shape, dtype):
    array = np.random.default_rng(0).random(shape, dtype).T
    for name in ("a.npy", "a.npz"):
        sm.save(tmp_path / name, array)
        assert_same(sm.load(tmp_path / name), array)
    with np.load(tmp_path / "a.npz") as archive:
        for found in (np.load(tmp_path / "a.npy"), archive["arr_0"]):
            assert found.dtype == dtype
            assert_same(found, array)


def test_a_loaded_array_is_the_callers_own(tmp_path):
    np.save(tmp_path / "a.npy", np.ones((2, 2)))
    sm.load(tmp_path / "a.npy")[:] = 5
    assert_same(np.load(tmp_path / "a.npy"), np.ones((2, 2)))


def test_a_header_as_other_programs_spell_it(tmp_path):
    header = '{ "shape" : (2L, 3L,),\n "descr": "<i2", "fortran_order":True}'
    (tmp_path / "a.npy").write_bytes(with_header(header, np.arange(6, dtype="<i2").tobytes()))
    assert_same(sm.load(tmp_path / "a.npy"), np.arange(6).reshape(3, 2).T)


HEADER = "{{'descr': '<f8', 'fortran_order': False, 'shape': {}}}"


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (npy_bytes(np.eye(2, dtype=complex)), "complex"),
        (npy_bytes(np.array([[print]]), allow_pickle=True), "pickled"),
        (npy_bytes(np.array([["a"]])), "not one of real numbers"),
        (npy_bytes(np.zeros(2, [("a", "f4")])), "named fields"),
        (npy_bytes(np.zeros((2, 3, 4))), r"\(2, 3, 4\), and is not a matrix"),
        (npy_bytes(np.eye(2))[:-1], "truncated"),
        (npy_bytes(np.eye(2))[:40], "truncated"),
        (npy_bytes(np.eye(2)) * 2, "more bytes follow"),
        (with_header(HEADER.format((10**7, 10**7))), "claims the shape"),
        (gzip.compress(with_header(HEADER.format((10**7, 10**7)))), "claims the shape"),
        (with_header(HEADER.format((2**62, 4))), "impossible shape"),
        (with_header(HEADER.format((-1, 4))), "impossible shape"),
        (with_header("__import__('os')"), "header is damaged"),
        (with_header(HEADER.format("(2, x)")), "header is damaged"),
        (with_header(HEADER.format("(2,), 'mask': 1")), "header is damaged"),
        (with_header(HEADER.format((2,)).replace("False", "0")), "header is damaged"),
        (b"\x93NUMPY\x02\x00\xff\xff\xff\xff", "past the limit"),
        (b"1,2\n", "does not start as"),
    ],
)
def test_bad_npy(tmp_path, contents, message):
    (tmp_path / "bad.npy").write_bytes(contents)
    with pytest.raises(ValueError, match=rf"bad\.npy: .*{message}"):
        sm.load(tmp_path / "bad.npy")


@pytest.mark.parametrize("savez", [np.savez, np.savez_compressed])
def test_arrays_of_an_archive_are_chosen_by_name(tmp_path, savez):
    path = tmp_path / "a.npz"
    savez(path, first=np.eye(2), second=np.asfortranarray(np.arange(6).reshape(2, 3)))
    assert_same(sm.load(f"{path}:second"), np.arange(6).reshape(2, 3))
    for suffix in ("", ":third"):
        with pytest.raises(ValueError, match="holds 'first', 'second'"):
            sm.load(f"{path}{suffix}")
    sm.save(f"{path}:second", np.ones((1, 2)))
    with np.load(path) as archive:
        assert_same(archive["first"], np.eye(2))
        assert_same(archive["second"], np.ones((1, 2)))


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia"])
def test_scipy_sparse_archives(tmp_path, layout):
    matrix = random_sparse(9, 6).astype(np.float32)
    stored = matrix.tobsr((3, 2)) if layout == "bsr" else matrix.asformat(layout)
    scipy.sparse.save_npz(tmp_path / "a.npz", stored)
    loaded = sm.load(tmp_path / "a.npz")
    assert scipy.sparse.issparse(loaded)
    assert loaded.dtype == np.float32
    assert_same(loaded, matrix)
    sm.save(tmp_path / "b.npz", stored)
    assert_same(scipy.sparse.load_npz(tmp_path / "b.npz"), matrix)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"indices": [0, 2]}, "column index 2, out of range"),
        ({"indices": [0, -1]}, "column index -1, out of range"),
        ({"indices": [0.0, 1.0]}, "integers"),
        ({"indptr": [0, 2, 1]}, "offsets"),
        ({"indptr": [0, 1]}, "offsets"),
        ({"indptr": [0, 1, 5]}, "fewer"),
        ({"shape": [-2, 2]}, "impossible"),
    ],
)
def test_bad_sparse_structure(tmp_path, change, message):
    parts = {"format": b"csr", "shape": [2, 2], "indptr": [0, 1, 2], "indices": [0, 1]}
    np.savez(tmp_path / "a.npz", data=[1.0, 2.0], **parts | change)
    with pytest.raises(ValueError, match=message):
        sm.load(tmp_path / "a.npz")


def test_an_archive_that_expands_past_the_cap_is_refused(tmp_path):
    np.savez_compressed(tmp_path / "a.npz", np.zeros((1000, 1000)))
    with pytest.raises(MemoryError, match="expands to 8 MB"):
        sm.load(tmp_path / "a.npz", memory=10**6)


def test_damaged_archives(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, np.ones((20, 20)))
    whole = path.read_bytes()
    path.write_bytes(whole[:-30])
    with pytest.raises(ValueError, match="truncated"):
        sm.load(path)
    path.write_bytes(whole[:1000] + b"\x07" + whole[1001:])
    with pytest.raises(ValueError, match="CRC"):
        sm.load(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    with pytest.raises(ValueError, match="Excel"):
        sm.load(path)
