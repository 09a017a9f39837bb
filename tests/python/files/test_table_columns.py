"""Which lines and columns of a table are data. Any warning that a test does not expect fails it."""

import io
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sketchmul as sm
from file_support import assert_same, run_command

NAN = np.nan
IRIS = "length,kind,width,note\n5.5,setosa,3.5,\n4.5,setosa,3.0,ok\n6.5,virginica,2.5,ok\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table.csv"


@pytest.fixture
def table(path):
    def open_table(text, warning=None, **options):
        path.write_bytes(text.encode())
        if warning is None:
            return sm.MatrixFile(path, **options)
        with pytest.warns(sm.FileWarning) as caught:
            file = sm.MatrixFile(path, **options)
        assert any(re.search(warning, str(w.message)) for w in caught), caught[0].message
        assert caught[0].filename == __file__
        return file

    return open_table


def check(file, expected, names=...):
    assert_same(np.array(file), np.array(expected, float))
    assert names is ... or file.column_names == names


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize(
    "names",
    [
        ["#ml", "% change", "x"],
        ["x", "// path", "#ai"],
        ["#ff0000", "#00ff00", "#0000ff"],
        ["#1", "#2", "#3"],
    ],
    ids=["first", "later", "all", "numbered"],
)
def test_rows_whose_names_start_like_comments(table, names, header, delimiter):
    frame = pd.DataFrame({"a": [1.5, 3.25, 0.5], "b": [0.25, 5.5, 4.5]}, names)
    file = table(frame.to_csv(sep=delimiter, header=header), keep_row_labels=True)
    check(file, frame)
    assert file.row_labels == names


@pytest.mark.parametrize("name", ["% change", "# of cases"])
def test_a_header_that_starts_like_a_comment(table, name):
    check(table(f"{name},b\n1.5,2\n3,4\n"), [[1.5, 2], [3, 4]], [name, "b"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,a,b\ns1,2,3,check\ns2,3.5,4\ns3,5.5,1\n", "line 2, column 4: the row is ragged"),
        ("s1,2,3,check\ns2,3.5,4\ns3,5.5,1\n", "line 1, column 4: the row is ragged"),
        ("a,b\n1,2,x,y,z\n3,4\n5,6\n", "line 2, column 3: the row is ragged"),
        ("a,b,c\nGroup A\n1,2,3\n4,5,6\n", "line 2, column 2: the row is ragged"),
        ("a b\n1 2 see notes\n3 4\n5 6\n", "line 2, column 3: the row is ragged"),
        ("a,b,c\nx,2\n1,2,3\n4,5,6\n", "line 2, column 3: the row is ragged"),
        ("n,a,b\ns1,oops,3\ns2,1,2\ns3,4,5\n", "line 2, column 2: 'oops'"),
        ("a,b\n1,5%\n2,7%\n", "line 2, column 2: '5%'"),
        ("a,b\n" + "1,\n" * 300 + "1,2\n", "missing in the column 'b', in 300 of"),
        ('"","a","b"\n"1","x","y"\n"2","z","w"\n', "no columns of numbers"),
        ("a,b\nx,y\nz,w\n", "no (columns|rows) of numbers"),
    ],
)
def test_a_damaged_row_is_never_dropped(table, text, message):
    with pytest.raises(ValueError, match=message):
        table(text)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("a,b\n1.5,2\n# 7,8\n3,4\n", "line 3 .*comment"),
        ("# 7,8\n1.5,2\n3,4\n", "line 1 .*comment"),
        ("Rows,2\n\na,b\n1.5,2\n3,4\n", "line 1 .*title"),
        ("Results of May 2024\n1.5 2\n3 4\n", "line 1 .*title"),
        ("name,a,b\nbob,absent,absent\nann,1.5,2\ncy,3,4\n", "line 2 .*second line"),
        ("a,b\n1.5,2\n3,4\nCensus of 2020\n", "line 4 .*note.*Census"),
        ("rownames,a,b\n7,1.5,2\n3,3,4\n", "'rownames'.*labels"),
        ("ID,a,b\n17,1.5,2\n3,3,4\n", "'ID'.*labels"),
        ("index,a,b\n0,1.5,2\n1,3,4\n", "'index'.*labels"),
        ("PassengerId,a,b\n1,1.5,2\n5,3,4\n", "'PassengerId'.*labels"),
        ("#,a,b\n1,1.5,2\n2,3,4\n", "'#'.*labels"),
        ("a,b,id\n1.5,2,1\n3,4,2\n", "'id'.*labels"),
        (",Unnamed: 0,a,b\n0,0,1.5,2\n1,1,3,4\n", "'Unnamed: 0'.*labels"),
        ("a,b,c\n1.5,2,\n3,4,NA\n", "'c'.*no numbers"),
        ("1.5,2,red\n3,4,blue\n", "place 2.*text"),
        ("M,1.5,2\nM,3,4\n", "place 0.*text"),
        ("kind,a,b\nred,1.5,2\nred,3,4\n", "'kind'.*text"),
        ("n;day;a;k;b\nx;1.2.2024;1,5;u;2\ny;2.2.2024;3;v;4\n", "'day', 'k'"),
        ("x;y;z;1,5;2\nu;v;w;3;4\n", "place 1 from 0, place 2"),
        ('a,text,b\n1.5,"1 2 3, ""4""\r\n5,6,7\n\n",2\n3,8 9 10 11,4\n', "'text'"),
        ("@relation r\n@attribute k {x,y,z}\n@data\n1.5,2,x\n3,4,y\n", "place 2"),
    ],
)
def test_what_is_left_out_is_a_warning(table, text, warning):
    check(table(text, warning), [[1.5, 2], [3, 4]])


def test_numbers_that_only_look_like_labels_stay(table):
    check(table("index,a\n101.5,1\n102.5,2\n"), [[101.5, 1], [102.5, 2]])
    check(table("x,acid\n1,1\n2,2\n"), [[1, 1], [2, 2]])
    check(table("index,a\n7,1\n3,2\n", "read as data"), [[7, 1], [3, 2]])
    check(table("id,a\n1,5\n2,6\n", row_names=False), [[1, 5], [2, 6]])
    check(table("id,a\n1,5\n2,6\n", row_names=True), [[5], [6]])


@pytest.mark.parametrize(
    "text",
    [
        "sample,900,902\ns1,0.5,0.25\ns2,0.75,0.5\n",
        "wine,900,902\nmerlot,0.5,0.25\nsyrah,0.75,0.5\n",
        "Sample,4000.5,3999.5\ns1,0.5,0.25\ns2,0.75,0.5\n",
        "nm,900.5,902.5\n1,0.5,0.25\n2,0.75,0.5\n",
        "900,902,class\n0.5,0.25,a\n0.75,0.5,b\n",
        "sample,class,900,902\ns1,a,0.5,0.25\ns2,b,0.75,0.5\n",
    ],
)
def test_numeric_names_beside_a_named_corner(table, text):
    check(table(text, "line 1 .*names of the columns"), [[0.5, 0.25], [0.75, 0.5]])


def test_a_first_row_that_only_looks_like_names_stays(table):
    check(table("s0,900,902\ns1,0.5,0.25\n"), [[900, 902], [0.5, 0.25]], None)
    check(table("ann,1990,1995\nbob,1985,2001\n"), [[1990, 1995], [1985, 2001]], None)
    check(table("ann,1,2\nbob,0.5,0.25\n"), [[1, 2], [0.5, 0.25]], None)
    check(table("1,2,3\n4,9,5\n"), [[1, 2, 3], [4, 9, 5]], None)


def levels(*values, names=None):
    return pd.MultiIndex.from_product(values, names=names)


@pytest.mark.filterwarnings("ignore::sketchmul.FileWarning")
@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(4),
        pd.date_range("2024-01-01", periods=4, name="Date"),
        pd.Index(list("wxyz")),
        levels(["x", "y"], [0, 1]),
        levels([1, 2], [5, 6]),
        levels(["x"], [1, 2], ["u", "v"]),
    ],
    ids=["range", "dates", "text", "mixed", "numbers", "three"],
)
@pytest.mark.parametrize(
    "columns",
    [
        pd.Index(["a", "b"]),
        levels(["p"], ["u", "v"]),
        levels(["p"], ["u", "v"], names=["g", "h"]),
        levels(["p", "q"], ["u"], ["k"]),
        levels(["p"], [1, 2]),
        levels(["p"], [2020, 2021], names=["g", "year"]),
    ],
    ids=["plain", "two", "named", "three", "numbers", "named numbers"],
)
def test_levels_that_pandas_writes(table, index, columns):
    frame = pd.DataFrame(np.arange(8).reshape(4, 2) / 4 + 0.1, index, columns)
    file = table(frame.to_csv())
    check(file, frame)
    assert file.column_names == [" ".join(map(str, np.atleast_1d(name))) for name in columns]


def test_columns_are_chosen_by_name_or_place(table):
    check(
        table(IRIS, usecols=["width", 0]), [[3.5, 5.5], [3, 4.5], [2.5, 6.5]], ["width", "length"]
    )
    check(table(IRIS, drop=["kind", -1, 0]), [[3.5], [3], [2.5]], ["width"])
    check(table("id,a\n1,5\n2,6\n", usecols="id"), [[1], [2]], ["id"])
    for options, message in [
        ({"usecols": ["size"]}, "no column 'size'; it has 'length', 'kind'"),
        ({"drop": [4]}, "no column 4"),
        ({"usecols": ["kind", 0]}, "'setosa' is not a number"),
        ({"usecols": ["width", 2]}, "twice"),
        ({"usecols": []}, "empty"),
        ({"drop": range(4)}, "all its columns"),
    ]:
        with pytest.raises(ValueError, match=message):
            table(IRIS, **options)
    with pytest.raises(TypeError, match="names and places"):
        table(IRIS, usecols=[True, False])


@pytest.mark.parametrize(
    "text",
    [
        "a,ticket no,b\n1,5,2\n3,A/5,4\n5,7,6\n",
        "1,5,2\n3,A/5,4\n5,7,6\n",
        'a,"x, y",b\n1,5,2\n3,inf,4\n5,7,6\n',
        "a,a,b\n1,$5,2\n3,$6,4\n5,$7,6\n",
        "Run,5\nx,1,2\ny,3,4\nz,5,6\n",
    ],
)
def test_the_flag_in_a_refusal_helps(capfd, path, text):
    path.write_text(text)
    refusal = run_command(capfd, "convert", path).err
    (advice,) = re.findall(r"pass (--\w+ (?:'.*'|\d+))", refusal)
    flag, value = shlex.split(advice)
    helped = run_command(capfd, "convert -q", path, flag, Path(value))
    assert re.sub("(?m)^[xyz],", "", helped.out).endswith("1.0,2.0\n3.0,4.0\n5.0,6.0\n"), refusal


def test_the_command_warns_even_when_quiet(capfd, path, tmp_path):
    path.write_text(IRIS)
    outcome = run_command(capfd, "correlation -q", path)
    assert re.fullmatch(r"sketchmul: warning: .*table\.csv: .*'kind', 'note'.*\n", outcome.err)
    expected = pd.read_csv(path).corr(numeric_only=True)
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(outcome.out), index_col=0), expected)
    assert run_command(capfd, "gram --json -o", tmp_path / "g.npy", path).report["warnings"]
    assert not run_command(capfd, "gram -q --drop kind --drop 3", path).err
    assert not run_command(capfd, "gram -q --usecols length,2", path).err
    np.save(tmp_path / "b.npy", np.array([5.5, 4.5, 6.5]))
    fit = run_command(capfd, "lstsq -q --usecols length", path, tmp_path / "b.npy")
    assert float(fit.out.split(",")[-1]) == pytest.approx(1)


def test_a_vector_that_starts_with_zero_is_settled_by_its_length(capfd, path, tmp_path):
    path.write_text("a\n1.5\n2\n4\n")
    vector = tmp_path / "vector.csv"
    for words in (["gram -q", path, "--weights", vector], ["lstsq -q", path, vector]):
        vector.write_text("0\n1\n2\n")
        found = float(run_command(capfd, *words).out.split(",")[-1])
        assert found == pytest.approx(36 if "--weights" in words else 10 / 22.25)
        vector.write_text("0\n0\n1\n2\n")
        assert run_command(capfd, *words).code != 0


def test_gaps(table):
    check(table("a,b\n,\n1,2\n,\n", missing="nan"), [[NAN, NAN], [1, 2], [NAN, NAN]])
    check(table("a\tb\n1\t2\n\t\n3\t\n", missing="nan"), [[1, 2], [NAN, NAN], [3, NAN]])
    check(table("x,,\ny,1,2\nz,3,\n", missing="nan"), [[NAN, NAN], [1, 2], [3, NAN]])
    late = "a,b,c,d\n" + "1,,,\n" * 300 + "2,3,late,NA\n"
    check(table(late, "'c'", missing="nan"), [[1, NAN, NAN]] * 300 + [[2, 3, NAN]], ["a", "b", "d"])
    with pytest.raises(ValueError, match="both numbers and text.*drop='c'"):
        table(late + "1,2,3,4\n", missing="nan")


def test_fields_of_several_lines_survive_the_joins_between_batches(table):
    count = 150_000
    text = "a,note,b\n" + "".join(f'{i},"one\n{i},2,3\r\nthree",{-i}\n' for i in range(count))
    assert len(text) > 2**22
    check(table(text, "'note'"), np.arange(count)[:, None] * [1, -1])
    with pytest.raises(ValueError, match=f"line {3 * count + 2}, column 3"):
        table(text + "1,x,y\n")


WORDS = ["red", "New York", "a,b", "x;y", 'say "hi"', "#tag", "% of 5", "2 or 3", "l1\nl2", "3rd"]


@pytest.mark.filterwarnings("ignore::sketchmul.FileWarning")
@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(
    st.lists(st.sampled_from(["float", "int", "text", "date"]), max_size=5),
    st.sampled_from([{}, {"sep": "\t"}, {"sep": ";", "decimal": ","}, {"sep": "|"}]),
    st.booleans(),
    st.sampled_from([0, 0.3]),
    st.integers(0, 2**32),
)
def test_any_mixture_of_columns_is_read_as_pandas_wrote_it(
    tmp_path_factory, kinds, style, index, gaps, seed
):
    rng = np.random.default_rng(seed)
    rows = int(rng.integers(3, 40))
    makers = {
        "float": lambda: rng.standard_normal(rows),
        "int": lambda: rng.integers(-9, 99, rows),
        "text": lambda: rng.choice(WORDS, rows),
        "date": lambda: pd.date_range("2024-01-01", periods=rows, freq="5h"),
    }
    kinds = rng.permutation([*kinds, "float", "float"])
    frame = pd.DataFrame({f"{kind} v{j}": makers[kind]() for j, kind in enumerate(kinds)})
    frame = frame.mask((rng.random(frame.shape) < gaps) & (np.arange(rows) != 1)[:, None])
    path = tmp_path_factory.getbasetemp() / "mixture.csv"
    frame.to_csv(path, index=index, **style)
    numbers = frame.select_dtypes("number")
    check(sm.MatrixFile(path, missing="nan" if gaps else "raise"), numbers, list(numbers))
