"""CSV and its relatives, as people and programs save them."""

import csv
import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import sketchmul as sm
from file_support import assert_same

VALUES = np.array([[2.5, -1250.75, 7], [0.125, 3, -4e-3], [6, 8.5, 12]])
NAMES = ["Größe", "b", "c"]
PLAIN = "2.5,-1250.75,7\n0.125,3,-4e-3\n6,8.5,12\n"
NAMED = "Größe,b,c\n" + PLAIN
GERMAN = NAMED.replace(",", ";").replace(".", ",")


@pytest.fixture
def table(tmp_path):
    def open_table(contents, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        return sm.MatrixFile(path, **options)

    return open_table


def each_line(text, pattern):
    return "".join(pattern.format(line, i) + "\n" for i, line in enumerate(text.splitlines()))


WITH_NAMES = {
    "plain": NAMED,
    "semicolons": NAMED.replace(",", ";"),
    "tabs": NAMED.replace(",", "\t"),
    "bars": NAMED.replace(",", "|"),
    "spaces": each_line(NAMED.replace(",", "   "), "  {} "),
    "spaces after commas": NAMED.replace(",", ", "),
    "decimal commas": GERMAN,
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "quoted decimal commas": each_line(GERMAN.replace(";", '","'), '"{}"'),
    "thousands points": GERMAN.replace("1250", "1.250"),
    "thousands spaces": GERMAN.replace("1250", "1\u00a0250"),
    "thousands commas": NAMED.replace("-1250.75", '"-1,250.75"'),
    "typographic minus": NAMED.replace("-1250", "\u22121250"),
    "brackets": NAMED.replace("-1250.75", "(1250.75)"),
    "fortran": NAMED.replace("8.5", "+0.85D+01"),
    "all quoted": each_line(NAMED.replace(",", '","'), '"{}"'),
    "byte-order mark": NAMED.encode("utf-8-sig"),
    "utf-16": NAMED.encode("utf-16"),
    "utf-16 big-endian": ("\ufeff" + NAMED).encode("utf-16-be"),
    "utf-32": NAMED.encode("utf-32"),
    "crlf": NAMED.replace("\n", "\r\n"),
    "cr": NAMED.replace("\n", "\r"),
    "no final line end": NAMED.rstrip(),
    "blank lines": "\n" + NAMED.replace("\n", "\n  \n"),
    "comments": "# made today\n" + NAMED.replace("\n6", "\n# run 2, again\n6"),
    "remark after a row": NAMED.replace(",12", ",12 # checked"),
    "commented header": "# run 7\n# " + NAMED,
    "title": "Results of 2024\n\n" + NAMED,
    "padded title": "Results,,\n,,\n" + NAMED + ",,\n",
    "export details": "Exported,2024-03-01\nBy,Ann\n\n" + NAMED,
    "units below": NAMED.replace("c\n", "c\nm,kg,s\n"),
    "groups above": "left,,right\n" + NAMED,
    "note below": NAMED + "\nSource: our own survey\n",
    "padded note below": NAMED + ",,\nSource: our own survey,,\n",
    "code fence": "```csv\n" + NAMED + "```\n",
    "joined parts": NAMED.replace("\n6", "\n\ufeffGröße,b,c\n6"),
    "units with digits": NAMED.replace("c\n", "c\nm2,1/s,mg/100g\n"),
    "spacer between named rows": each_line(NAMED, "r{1},{0}").replace("r2", ",,,\nr2"),
    "sep line": "sep=;\n" + GERMAN,
    "trailing delimiter": each_line(NAMED, "{},"),
    "empty first column": each_line(NAMED, ",{}"),
    "text row names": each_line(NAMED, "gene {1},{0}"),
    "quoted row names": each_line(NAMED, '"Smith, J {1}",{0}'),
    "dates as row names": "day,Größe,b,c\n" + each_line(PLAIN, "2024-01-0{1},{0}"),
    "pandas index": ",Größe,b,c\n" + each_line(PLAIN, "{1},{0}"),
    "R without quotes": "Größe\tb\tc\n" + each_line(PLAIN, "{1},{0}").replace(",", "\t"),
    "gzip": gzip.compress(NAMED.encode("utf-16")),
    "two gzip members": gzip.compress(NAMED[:20].encode()) + gzip.compress(NAMED[20:].encode()),
}


@pytest.mark.parametrize("variant", WITH_NAMES)
def test_how_a_table_was_saved_changes_nothing(table, variant):
    file = table(WITH_NAMES[variant])
    assert_same(np.array(file), VALUES)
    assert file.column_names == NAMES


@pytest.mark.parametrize("encoding", ["cp1252", "mac-roman", "cp437"])
def test_any_8_bit_text_gives_the_right_numbers(table, encoding):
    file = table(GERMAN.encode(encoding).replace(b"1250", b"1\xa0250"))
    assert_same(np.array(file), VALUES)
    assert file.column_names == ["Gr\ufffd\ufffde", "b", "c"]


@pytest.mark.parametrize(
    ("text", "expected", "names"),
    [
        (PLAIN, VALUES, None),
        ("My data\n" + PLAIN.replace(",", " "), VALUES, None),
        (each_line(PLAIN, "r{1},{0}"), VALUES, None),
        ("0.0,1.0\n1.0,0.0\n", [[0, 1], [1, 0]], None),
        ("s0,0,1,2\ns1,2,0,1\n", [[0, 1, 2], [2, 0, 1]], None),
        ('"1","2"\n3,4\n', [[3, 4]], ["1", "2"]),
        ("Na,K\n1,2\n", [[1, 2]], ["Na", "K"]),
        ("K,Na\n1,2\n", [[1, 2]], ["K", "Na"]),
        ('"two\nlines",b\n1,2\n', [[1, 2]], ["two\nlines", "b"]),
        ("a,b\nTrue,1\nFALSE,2\n", [[1, 1], [0, 2]], ["a", "b"]),
        ("body mass\n1.5\n2\n", [[1.5], [2]], ["body mass"]),
        ("1;2\n" * 300 + "1,5;2\n", [[1, 2]] * 300 + [[1.5, 2]], None),
        ("1.234;2\n" * 300 + "0.5;2\n", [[1.234, 2]] * 300 + [[0.5, 2]], None),
        ("1\n0\n1\n0\n", [[1], [0], [1], [0]], None),
        ("0 0\n0.5 1.5\n1.5 2.5\n2.5 0.5\n", [[0, 0], [0.5, 1.5], [1.5, 2.5], [2.5, 0.5]], None),
        ("n,a\nx,1\ny,2\nsum,7\n", [[1], [2], [7]], ["a"]),
        ("7", [[7]], None),
    ],
)
def test_headers_are_told_from_rows(table, text, expected, names):
    file = table(text)
    assert_same(np.array(file), np.array(expected))
    assert file.column_names == names


@pytest.mark.parametrize(
    ("text", "expected", "names"),
    [
        ("0,1,2\n1.5,2.0,3.0\n4.0,5.0,6.0\n", [[1.5, 2, 3], [4, 5, 6]], ["0", "1", "2"]),
        ("land,2019,2020\nPeru,1,2\nChad,3,4\n", [[1, 2], [3, 4]], ["2019", "2020"]),
        ("n,1,2,3\nx,70,50,90\ny,40,80,60\n", [[70, 50, 90], [40, 80, 60]], ["1", "2", "3"]),
        ("nm,400,410\n1,2,3\n", [[1, 2, 3]], ["nm", "400", "410"]),
    ],
)
def test_a_header_of_numbers_is_a_guess_until_it_is_confirmed(table, text, expected, names):
    with pytest.warns(sm.FileWarning, match="line 1 has numbers"):
        guessed = table(text)
    for file in (guessed, table(text, header=True)):
        assert_same(np.array(file), np.array(expected))
        assert file.column_names == names


@pytest.mark.parametrize(
    ("text", "flag", "options", "expected"),
    [
        ("0,1,2\n7,3,5\n", "header=False", {"header": False}, [[0, 1, 2], [7, 3, 5]]),
        ("0,1,2\n7,3,5\n", "header=True", {"header": True}, [[7, 3, 5]]),
        ("0,1,2\n3,4,5\n", "header=False", {"header": False}, [[0, 1, 2], [3, 4, 5]]),
        ("0\n1\n1\n0\n", "header=False", {"header": False}, [[0], [1], [1], [0]]),
        ("ann,0,1\nbob,1,0\n", "header=False", {"header": False}, [[0, 1], [1, 0]]),
        ("id,1,2\ns1,5,7\ns2,3,3\n", "header=True", {"header": True}, [[5, 7], [3, 3]]),
        ("7\n.5\n.25\n.5\n", "header=True", {"header": True}, [[0.5], [0.25], [0.5]]),
        ("1,234\t5\n6\t7\n", "decimal[`=]", {"decimal": ","}, [[1.234, 5], [6, 7]]),
        ("1,234\t5\n6\t7\n", "decimal[`=]", {"decimal": "."}, [[1234, 5], [6, 7]]),
        ("1.234;5\n6;7\n", "decimal[`=]", {"decimal": ","}, [[1234, 5], [6, 7]]),
        ("x\n1,5\n2,25\n", "decimal=.,", {"decimal": ","}, [[1.5], [2.25]]),
        ("1,05\n2,25\n", "delimiter=.,", {"delimiter": ","}, [[1, 5], [2, 25]]),
        ("a b\n3 1 2\n8 4 5\n", "row_names=True", {"row_names": True}, [[1, 2], [4, 5]]),
        ("a,b\n1 kg,2\n3 kg,4\n", "row_names=True", {"row_names": True}, [[2], [4]]),
        ("n,a\nx,1\ny,3\n合計,4\n", "row_names=True", {"row_names": True}, [[1], [3], [4]]),
        ("0\n70\n75\n", "header=True", {"header": True}, [[70], [75]]),
        ("0,1\n9,1\n1,7\n3,2\n", "header=True", {"header": True}, [[9, 1], [1, 7], [3, 2]]),
        ("0\n1.0\n0.0\n1.0\n", "header=True", {"header": True}, [[1], [0], [1]]),
        ("0,1\n70,80\n75,85\n", "header=True", {"header": True}, [[70, 80], [75, 85]]),
        ("9,4\n.5,.5\n.5,.5\n.5,.5\n", "header=True", {"header": True}, [[0.5, 0.5]] * 3),
        ("1.234;2.500\n", "decimal[`=]", {"decimal": ","}, [[1234, 2500]]),
        (
            "1;2\n" * 300 + "1.234;5\n",
            "decimal[`=]",
            {"decimal": "."},
            [[1, 2]] * 300 + [[1.234, 5]],
        ),
        ("1,2\n,\n3,4\n", "skip_empty_rows=True", {"skip_empty_rows": True}, [[1, 2], [3, 4]]),
        ("9 2\nx 1 2\ny 3 4\n", "skip=1", {"skip": 1}, [[1, 2], [3, 4]]),
        ("2 3\nx 1 2\ny 3 4\n", "skip=1", {"skip": 1}, [[1, 2], [3, 4]]),
        ("a,b\n1,2\n3,4\n\nNext\na,b\n5,6\n", "second table.*skip=4", {"skip": 4}, [[5, 6]]),
        ("a,b\n1,2\n3,4\n\nc,d\n5,6\n", "second table.*skip=4", {"skip": 4}, [[5, 6]]),
        ("a,b\n1,2\n3,4\n\nc,d,e\n5,6,7\n", "second table.*skip=4", {"skip": 4}, [[5, 6, 7]]),
        ("Run 5\n1 2\n3 4\n", "skip[`=]", {"skip": 1}, [[1, 2], [3, 4]]),
        ("a,7\n1,2\n3,4\n", "header=True", {"header": True}, [[1, 2], [3, 4]]),
    ],
)
def test_an_ambiguous_table_names_the_flag_that_settles_it(table, text, flag, options, expected):
    with pytest.raises(ValueError, match=flag):
        table(text)
    assert_same(np.array(table(text, **options)), np.array(expected))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n3,\n", "line 3, column 2: a value is missing in the column 'b'"),
        ("1,2,\n4,5,6\n", "line 1, column 3: a value is missing"),
        (",2.5,3\n4,5,6\n", "line 1, column 1: a value is missing"),
        ("a,b,c\n1,2,\n4,5,6\n", "line 2, column 3: a value is missing"),
        (",a,b\nx,,\ny,1,2\n", "line 2, column 2: a value is missing"),
        ("a,b\nNA,NA\n1,2\n", "line 2, column 1: a value is missing"),
        ("a,b\n1,2\n#N/A,3\n", "line 3, column 1: a value is missing"),
        ("a,b\n#N/A,3\n1,2\n", "line 2, column 1: a value is missing"),
        ('a\n1.5\n""\n2.5\n', "line 3, column 1: a value is missing"),
        ("1\t\t3\n4\t5\t6\n", "line 1, column 2: a value is missing"),
        ("1,2\r\n\r\n3,nan\r\n", "line 3, column 2: a value is missing"),
        ("1,2\n3,4\n5\n", "line 3, column 2: the row is ragged"),
        ("1,2\n3,4,5\n6,7,8\n", "line 1, column 3: the row is ragged"),
        ("1,2\n3,4\n5,6,7\n", "line 3, column 3: the row is ragged"),
        ("about 9,2,3\n4,5,6\n7,1,9\n", "line 1, column 1: 'about 9' is not a number"),
        ("1,oops,3\n4,5,6\n", "line 1, column 2: 'oops' is not a number"),
        ("a,b\n1,2\nabout 3,4\n5,6\n", "line 3, column 1: 'about 3' is not a number"),
        ("a,b,kind\n1,2,rose\n3,4,5\n", "line 2, column 3: 'rose' is not a number"),
        ("1,2\n3,1e999\n", "line 2, column 2: '1e999' is infinite"),
        (" (1+2j) (3-1j)\n", "line 1, column 1: .* is complex"),
        ('1,2\n3,"4\n', "line 2, column 2: a quote is not closed"),
        ("1,5;2\n2,5;3\n1.25;4\n", "line 3, column 1: .* decimal mark"),
        ("a,b\n<0.1,<0.5\n1,2\n3,4\n", "line 2, column 1: '<0.1' is not a number"),
        ("a,b\n1,2\n3,4\nND,ND\n", "line 4, column 1: 'ND' is not a number"),
        ("a,b\n1,2\nlater on\n3,4\n", "line 3, column 2: the row is ragged"),
        ("a,b\n1,2\n3,4\n5;6\n", "line 4, column 2: the row is ragged"),
        ("a,b\n" + "1,ND\n" * 300 + "1,2\n" * 400, "'b' holds both numbers and text"),
        ("a,b\n" + "ND,1\n" * 300 + "1,2\n" * 400, "'a' holds both numbers and text"),
        (PLAIN.encode("utf-16-le"), "none of the formats"),
        ("a,b\n", "no rows"),
        ("", "empty"),
        (gzip.compress(PLAIN.encode())[:-9], "truncated"),
        (gzip.compress(PLAIN.encode()) + PLAIN.encode(), "damaged"),
        (PLAIN.encode("utf-16")[:-1], "truncated"),
        (bytes(range(256)), "none of the formats"),
    ],
)
def test_a_fault_is_named_with_its_place(table, text, message):
    with pytest.raises(ValueError, match=rf"table\.csv: .*{message}"):
        table(text)


@pytest.mark.parametrize("gap", ["", "NA", "NaN", "n/a", "#N/A", "?", '""', "NULL"])
def test_gaps_are_read_as_nan_on_request(table, gap):
    text = f"a,b\n{gap},2\n3,{gap}\n5,6\n"
    with pytest.raises(ValueError, match="line 2, column 1: .*missing=.pairwise"):
        table(text)
    assert_same(np.array(table(text, missing="nan")), np.array([[np.nan, 2], [3, np.nan], [5, 6]]))


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_rows_and_line_numbers_survive_the_joins_between_batches(table, line_end):
    numbers = np.arange(5, 700_005).reshape(-1, 2)
    text = "".join(f"{a},{b}{line_end}" for a, b in numbers.tolist())
    assert len(text) > 2**22
    assert_same(np.array(table(text, memory=2**20)), numbers)
    with pytest.raises(ValueError, match=f"line {len(numbers) + 1}, column 2"):
        table(text + "1,x" + line_end + "y,z")


def test_a_line_past_the_limit_is_refused(table):
    with pytest.raises(ValueError, match="line 1: .* limit of 64 MiB"):
        table(gzip.compress(b"1," * 2**20, 1) * 33)


def test_quoted_text_past_the_limit_is_refused(table):
    with pytest.raises(ValueError, match="line 4: .* limit of 4 MiB"):
        table('a,b,note\n1,2,x\n3,4,y\n5,6,"' + "more text\n" * 500_000 + '"\n')


def test_an_empty_column_at_the_left_can_be_chosen(table):
    file = table(",,a\n,,1\n,,2\n", usecols=[0, 2], missing="nan")
    assert_same(np.array(file), np.array([[np.nan, 1], [np.nan, 2]]))


def test_a_row_of_gaps_keeps_its_place(tmp_path):
    x = pd.DataFrame(np.random.default_rng(0).random((9, 2)), columns=["a", "b"])
    paths = tmp_path / "x.csv", tmp_path / "y.csv"
    for path, row in zip(paths, (1, 7), strict=True):
        x.drop(row).reindex(x.index).to_csv(path, index=False)
    np.testing.assert_allclose(sm.covariance(paths[0]), x.drop(1).cov())
    np.testing.assert_allclose(np.diag(sm.correlation(*paths, missing="pairwise")), 1)
    for call in (sm.correlation, lambda path, _: sm.neighbors(path, k=1)):
        with pytest.raises(ValueError, match="line 3: it has only empty cells"):
            call(*paths)


WORDS = ["the", ",", '"', "'s", "%", "#", '"so', "2008", "nan", 'on"', ". . .", "//", "a", "b", "c"]


@pytest.mark.filterwarnings("ignore::sketchmul.FileWarning")
@pytest.mark.parametrize("first", range(0, len(WORDS), 2))
@pytest.mark.parametrize("shape", ["", f"{len(WORDS)} 3\n"])
def test_word_vectors(table, shape, first):
    words = WORDS[first:] + WORDS[:first]
    if " " in words[0]:
        words = words[::-1]
    values = np.random.default_rng(0).standard_normal((len(words), 3))
    rows = (f"{w} {' '.join(map(str, row))} \n" for w, row in zip(words, values, strict=True))
    file = table(shape + "".join(rows), keep_row_labels=True)
    assert_same(np.array(file), values)
    assert file.row_labels == words


@pytest.mark.parametrize(
    "top",
    [
        "#1.2\n2\t2\nName\tDescription\ts\tt\n",
        "#1.3\n2\t2\t1\t1\nid\tentrez\ts\tt\ndose\tna\t10\t20\n",
    ],
)
def test_gct_states_which_numbers_are_data(table, top):
    file = table(top + "p\t7157\t1.5\t2\nq\t672\t3\t4\n")
    assert_same(np.array(file), np.array([[1.5, 2], [3, 4]]))
    assert file.column_names == ["s", "t"]


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("style", [{}, {"sep": "\t"}, {"sep": ";", "decimal": ","}, {"sep": " "}])
def test_what_pandas_writes(tmp_path, index, style):
    frame = pd.DataFrame(
        np.random.default_rng(0).standard_normal((5, 3)), columns=["a b", "c", "d"]
    )
    frame.to_csv(tmp_path / "a.csv", index=index, **style)
    assert_same(sm.load(tmp_path / "a.csv"), frame.to_numpy())


@pytest.mark.filterwarnings("ignore::sketchmul.FileWarning")
@pytest.mark.parametrize("sep", [",", "\t", " "])
@pytest.mark.parametrize("width", [1, 2, 3])
@pytest.mark.parametrize("names", ["none", "column", "index"])
def test_the_numbers_that_pandas_gives_to_columns_are_never_a_row(table, sep, width, names):
    values = np.random.default_rng(0).integers(0, 2, (4, width))
    words = pd.Index(["ann", "bob", "who", "di"], name="who")
    frame = pd.DataFrame(np.c_[words, values] if names == "column" else values, words)
    text = frame.to_csv(sep=sep, index=names == "index")
    with pytest.raises(ValueError, match="line 1: .*header=True"):
        table(text)
    assert_same(np.array(table(text, header=True)), values)


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(
    arrays(np.float64, array_shapes(min_dims=2, max_dims=2), elements=st.floats(-1e308, 1e308)),
    st.sampled_from(["csv", "tsv", "txt", "csv.gz", "mtx"]),
)
def test_text_keeps_every_bit(tmp_path_factory, matrix, extension):
    path = tmp_path_factory.getbasetemp() / f"bits.{extension}"
    sm.save(path, matrix)
    assert sm.load(path).tobytes() == matrix.tobytes()


def test_numbers_of_every_length_are_rounded_as_python_rounds_them(table):
    rng = np.random.default_rng(0)

    def digits(count):
        return "".join(map(str, rng.integers(0, 10, count)))

    words = [
        f"{sign}{digits(before)}{mark and mark + digits(after)}{exponent}"
        for before in range(1, 11)
        for after in range(11)
        for sign, mark, exponent in [
            ("", ".", ""),
            ("-", ".", ""),
            ("-", "", ""),
            ("+", ".", "e-3"),
        ]
        for _ in range(5)
    ]
    found = np.array(table("\n".join(words), delimiter=","))
    assert found.tobytes() == np.array([float(word) for word in words]).tobytes()


def test_a_data_frame_brings_its_names(tmp_path):
    frame = pd.DataFrame(VALUES, columns=NAMES).corr()
    sm.save(tmp_path / "a.csv", frame)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "a.csv", index_col=0), frame)


def test_names_stay_text_in_a_spreadsheet_and_come_back(tmp_path):
    names = ["=1+1", "@x", "-a", "+b", 'say "hi", twice', "#c", "12", "é"]
    sm.save(tmp_path / "a.csv", np.eye(8), column_names=names, row_names=names)
    with open(tmp_path / "a.csv", encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert header[1:] == [row[0] for row in rows] == ["'" + n for n in names[:4]] + names[4:]
    assert (tmp_path / "a.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    file = sm.MatrixFile(tmp_path / "a.csv")
    assert file.column_names == names
    assert_same(np.array(file), np.eye(8))


ODD_NAMES = ["007", "1,5", "1 000", "NA", "id", "Unnamed: 0", "'=a", " a ", "", "#", "[1]", "5%"]
NAME = st.sampled_from(ODD_NAMES) | st.text("a1.,;\t\r\n\"' #=-é", max_size=4)


@settings(derandomize=True, deadline=None, max_examples=200, database=None)
@given(
    st.lists(NAME, min_size=1, max_size=3),
    st.none() | st.lists(NAME, min_size=3, max_size=3),
    st.sampled_from(["csv", "tsv", "txt"]),
)
def test_what_save_writes_is_read_back(tmp_path_factory, columns, rows, extension):
    # The first column counts the rows, and the last row is the sum of the others.
    matrix = np.outer([1.0, 2, 3], np.arange(len(columns)) + 1)
    path = tmp_path_factory.getbasetemp() / f"names.{extension}"
    sm.save(path, matrix, column_names=columns, row_names=rows)
    file = sm.MatrixFile(path, keep_row_labels=True)
    assert_same(np.array(file), matrix)
    assert (file.column_names, file.row_labels) == (columns, rows)
