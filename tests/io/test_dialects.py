"""Files as people save them."""

import bz2
import csv
import gzip
import io
import lzma
import re
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import dcca
from dcca import DccaError, DccaWarning
from dcca.genome._bands import lengths
from dcca.io import _matrix, _writer
from dcca.io._place import Place
from dcca.io.readers import _stream

CLEAN = (
    "id\tchromosome\tposition\tnote\t007\tSé 2\t1E5\n"
    "NA\t10\t5000000\tb\t1.5\t-2\t0.25\n"
    "007\t2\t9000000\ta\tNA\t0.003\t4\n"
    "1E5\t2\t7000000\tc\t7\t8.5\t-9\n"
)


def zipped(text):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("table.tsv", text)
    return buffer.getvalue()


DIALECTS = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "gzip of utf-16": gzip.compress(CLEAN.encode("utf-16")),
    "zip": zipped(CLEAN),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "commas": CLEAN.replace("\t", ","),
    "decimal commas": CLEAN.replace("\t", ";").replace(".", ","),
    "decimal commas with tabs": CLEAN.replace(".", ","),
    "quoted decimal commas": re.sub(r"(\d)\.(\d+)", r"\1_\2", re.sub("[^\t\n]+", r'"\g<0>"', CLEAN))
    .replace("\t", ",")
    .replace("_", ","),
    "excel's sep line": "sep=;\n" + CLEAN.replace("\t", ";"),
    "quotes": re.sub("[^\t\n]+", r'"\g<0>"', CLEAN),
    "spaces around": re.sub("[^\t\n]+", r" \g<0> ", CLEAN),
    "spaces between": re.sub("[^\t\n]+", r'"\g<0>"', CLEAN).replace("\t", "  "),
    "synonyms": CLEAN.replace("id\tchromosome\tposition", "Probe ID\tCHR\tStart"),
    "titles": 'My "best" data, May 2020\n\n# a comment with a " and\ta tab\n' + CLEAN,
    "padded title": "Exported,2020,,,,,\n,,,,,,\n" + CLEAN.replace("\t", ","),
    "commented header": "## made by hand\n#" + CLEAN,
    "empty rows": CLEAN.replace("\n007", "\n\n\t\t\t\t\t\t\n007") + "\n\n",
    "trailing columns": CLEAN.replace("\n", "\t\t\n"),
    "trailing columns in rows only": CLEAN.replace("\n", "\t\n").replace("\t\n", "\n", 1),
    "leading empty column": "".join(f"\t{line}" for line in CLEAN.splitlines(True)),
    "r's short header": CLEAN.removeprefix("id\t"),
    "row numbers": "".join(f"{i - 1 if i else ''}\t{line}" for i, line in enumerate(CLEAN.splitlines(True))),
    "chromosome spellings": CLEAN.replace("\t10\t", "\tChr10\t")
    .replace("\t2\t9", "\t02\t9")
    .replace("\t2\t7", "\t2.0\t7"),
    "grouped positions": CLEAN.replace("000000", ",000,000"),
    "typeset minus": CLEAN.replace("-", "\u2212"),
    **{f"missing as {word!r}": CLEAN.replace("\tNA", f"\t{word}") for word in ("", "NaN", "null", "#N/A")},
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_dialect_gives_the_same_study(dialect, read):
    node = read(DIALECTS[dialect])
    assert {name: node[name].values.tolist() for name in node.coords} == {
        "feature": ["1E5", "007", "NA"],
        "sample": ["007", "Sé 2", "1E5"],
        "chromosome": ["2", "2", "10"],
        "position": [7_000_000, 9_000_000, 5_000_000],
        "note": ["c", "a", "b"],
    }
    assert_array_equal(node["X"], np.float32([[7, 8.5, -9], [np.nan, 0.003, 4], [1.5, -2, 0.25]]))
    assert "Missing values: 1" in read.summary


@settings(max_examples=120)
@given(
    st.integers(0, 2**31),
    st.integers(1, 40),
    st.integers(1, 9),
    st.sampled_from(["\t.", "\t,", ",.", ";.", ";,", "|."]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["", "NA", "#N/A"]),
    st.booleans(),
    st.booleans(),
)
def test_random_tables_read_back(seed, p, n, marks, encoding, end, quoting, gap, turned, titled):
    random = np.random.default_rng(seed)
    values = np.where(random.random((p, n)) < 0.1, np.nan, random.normal(size=(p, n))).astype(np.float32)
    ids, samples = (
        [f"{random.choice(['0', 'é', 'a b', 'x;y', 'q,r', 'i' + chr(34)])}{i}" for i in range(size)]
        for size in (p, n)
    )
    chromosome, position = random.integers(1, 13, p), random.integers(10**6, 10**8, p)
    cells = [[gap if np.isnan(x) else repr(float(x)).replace(".", marks[1]) for x in row] for row in values]
    rows = [
        ["id", "chr", "pos", *samples],
        *([*label, *row] for *label, row in zip(ids, chromosome, position, cells, strict=True)),
    ]
    text = io.StringIO("Some title" + end if titled else "", newline="")
    text.seek(0, io.SEEK_END)
    csv.writer(text, delimiter=marks[0], lineterminator=end, quoting=quoting).writerows(
        zip(*rows, strict=True) if turned else rows
    )
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr(_stream, "_BLOCK", 1024)  # small enough that every boundary is crossed
        patch.setattr(_writer, "_SLAB_BYTES", 200)
        patch.setattr(_matrix, "_CHUNK_BYTES", 100)
        Path(folder, "table").write_bytes(text.getvalue().encode(encoding))
        dcca.ingest(Path(folder, "table"), Path(folder, "s"), name="a", samples_in_rows=turned)
        node, order = dcca.open(Path(folder, "s"))["a"], np.lexsort((position, chromosome))
        assert node["feature"].values.tolist() == [ids[i] for i in order]
        assert node["sample"].values.tolist() == samples
        assert_array_equal(node["position"], position[order])
        assert_array_equal(node["X"], values[order])


LONG = "id\ta\tb\n" + "".join(f"g{i}\t{i}.5\t1\n" for i in range(5000))
BROKEN = {
    r"line 3, column 3 \(b\): 'oops' is not a number.*--missing": "id\ta\tb\ng1\t1\t2\ng2\t3\toops\n",
    r"line 2, column 2 \(a\): 'n.d.'": "id\ta\tb\ng1\tn.d.\t2\ng2\tn.d.\t4\ng3\t1\t5\n",
    r"line 2, column 3 \(b\): 'x'": "id\ta\tb\ng1\t1\tx\ng2\t3\tNA\n",
    r"line 4002, column 2 \(a\): '4000x'": LONG.replace("4000.5", "4000x"),
    r"line 3, column 2 \(a\): '-Inf' is infinite": "id\ta\tb\ng1\t1\t2\ng2\t-Inf\t4\n",
    "'1e60' is too large": "id\ta\ng1\t1\ng2\t1e60\n",
    "line 3: the row has 2 columns, but the header has 3": "id\ta\tb\ng1\t1\t2\ng2\t3\ng3\t5\t6\n",
    "line 4002: the row has 4": LONG.replace("4000.5", "4000\t5"),
    "header has 3 columns, but the rows have 4": "gene\ta\tb\ng1\t1\t2\t3\ng2\t4\t5\t6\n",
    "line 2: the row has 5": "id\ta\tb\ng1\t1\t2\t3\t4\ng2\t4\t5\t6\t7\n",
    "cut off or damaged": gzip.compress(LONG.encode())[:-200],
    "column 2 and line 1, column 4: there is a repeated sample id, 'a'": "id\ta\tb\ta\ng1\t1\t2\t3\n",
    "table.txt is empty": "id\ta\tb\n",
    "is empty: it has no rows": "",
    "header holds numbers": "g0\t0.5\t1.5\ng1\t1\t2\n",
    "holds measurements, not ids": "a\tb\n0.5\t1.5\n0.1\t2\n",
    "values but no name": "id\t\tb\ng1\t1\t2\n",
    "decimal comma or a thousands separator": "id\ta\ng1\t1,234\ng2\t12\n",
    "decimal mark was taken": "id\ta\ng1\t1.5\ng2\t2.5\ng3\t1,25\n",
    "line 2: a quote is never closed": 'id\tnote\ta\ng1\t"x\t1\ng2\ty"\t2\ng3\tz\t3\n',
    r"column 3 \(pos\): 'far' is not a position": "id\tchr\tpos\ta\ng1\t1\tfar\t2\n",
    "text cannot be read.*--encoding": LONG.replace("g1\t", "é\t").encode() + b"\xe9\t1\t1\n",
    "is cut off or damaged, at or after line 1 ": b"BZh91AY&SY" + bytes(99),
    "table.txt is cut off or damaged. Download": zipped(CLEAN)[:-30],
    "'1 487' is not a number": "id\ta\tb\ng1\t1 487\t2\ng2\t<3\t4\n",
    "this is not text": b"\x7fELF\x02\x01\x01\0\0\0" * 9,
    "pass it as --annotation": "id\tchr\tpos\ng1\t1\t5\n",
}


@pytest.mark.parametrize("message", BROKEN)
def test_broken_files_are_named(message, read, tmp_path):
    with pytest.raises(DccaError, match=message):
        read(BROKEN[message])
    assert [path.name for path in tmp_path.iterdir()] == ["table.txt"]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("text", ["é", "José", "id\r\ng0\r\n±1\r\n", "ID3\n™\n", "µg\t€\nÄÖÜ\n"])
def test_short_texts_keep_their_letters(text, encoding, tmp_path):
    text = "sample\n" + text
    (tmp_path / "file").write_bytes(text.encode(encoding))
    assert _stream.read_text(Place.at(tmp_path / "file"), "file").splitlines() == text.splitlines()


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("shift", [-2, -1, 0, 1, 5_000_000])
def test_the_first_accent_may_come_anywhere(shift, encoding, tmp_path):
    text = "a" * (_stream._FIRST_BLOCK + shift) + "é\nñ\n"
    (tmp_path / "file").write_bytes(text.encode(encoding))
    assert _stream.read_text(Place.at(tmp_path / "file"), "file") == text


def test_a_browser_may_unpack_a_file_and_keep_its_name(read):
    assert read(CLEAN, file="table.tsv.gz").equals(read(CLEAN))


def test_limits_are_refused_quickly(read):
    with pytest.raises(DccaError, match="past the limit of 10,000,000"):
        read("id" + "\t" * 10_000_001 + "\n")
    with pytest.raises(DccaError, match=r"past the limit of 20,000,000.*--bin-width"):
        read("ID\tchrom\tstart\tend\tseg.mean\na\t1\t1\t200000000\t0.1\n", bin_width=1)


def test_numeric_annotations_are_not_samples(read):
    text = "Hugo_Symbol\tEntrez_Gene_Id\tchr\tstart\tend\tmass\ta\tb\n" + "".join(
        f"g{i}\t7{i}\t23\t{i}000000\t{i}500000\t90{i}\t0.5\t1.5\n" for i in (1, 2, 3)
    )
    node = read(text, annotation_columns=["mass"])
    assert node["sample"].values.tolist() == ["a", "b"]
    assert (node["Entrez_Gene_Id"][0], node["end"][0], node["chromosome"][0]) == ("71", 1_500_000, "23")
    assert "cBioPortal matrix" in read.summary
    with pytest.raises(DccaError, match=r"--annotation-column 'mass'.*--samples-in-columns"):
        read(text)
    assert read(text, samples_in_rows=False, sex_chromosomes=True)["chromosome"][0] == "X"


def test_a_mark_in_every_row_is_not_the_delimiter(read):
    assert read("id,genes,a\np,A;B,1\nq,C;D,2\n")["genes"].values.tolist() == ["A;B", "C;D"]
    assert read("One, two\nThree, four\nid;a\np;1,5\nq;2,5\n")["X"].values.tolist() == [[1.5], [2.5]]


def test_a_no_break_space_makes_no_new_class(read):
    assert set(read("id,stage\np,stage i\nq,stage\xa0i\n", name="clinical")["stage"].values) == {"stage i"}


def test_position_units(read):
    text = "id\tchr\tpos\ta\ng1\t1\t5918.606\t1\ng2\t2\t0\t2\ng3\t2\t\t3\n"
    node = read(text, position_unit="kb")
    assert (node["position"].values.tolist(), node["chromosome"].values.tolist()) == (
        [5_918_606, 1, 0],
        ["1", "2", ""],
    )
    assert read(text.replace("pos", "pos (kb)")).equals(node)
    with pytest.raises(DccaError, match=r"5918\.606 is no number of bases.*--position-unit kb"):
        read(text)
    ends = "".join(f"g{name}\t{name}\t{end // 1000}\t1\n" for name, end in lengths("hg19").items())
    assert read("id\tchr\tpos\ta\n" + ends)["position"][0] == 249_250_000
    with pytest.raises(DccaError, match="Say --position-unit kb"):
        read("ID\tchrom\tend\tstart\tseg.mean\n" + ends.replace("\n", "\t0.5\n"))


def test_repeated_ids(read):
    text = "id\ta\tb\ng\t1\tNA\nh\t5\t6\ng\t3\t4\ng#2\t0\t0\n"
    assert read(text)["X"].to_pandas()["a"].to_dict() == {"g": 1, "g#3": 3, "g#2": 0, "h": 5}
    assert read(text, repeated="average")["X"].sel(feature=["g", "h"]).values.tolist() == [[2, 4], [5, 6]]


def test_options(read):
    text = "x\tname2\twhere\tat\tTCGA-A-01\tTCGA-B-01\nu\tg\t1\t9000000\t3\t-999\n"
    node = read(
        text,
        id_column="name2",
        chromosome_column="where",
        position_column="at",
        sample_pattern="^(.*)-01$",
        log2=True,
        missing=["-999"],
        dtype="float64",
    )
    assert (node["feature"].item(), node["position"].item(), node["X"].dtype) == ("g", 9_000_000, np.float64)
    assert node["X"][0].to_series().fillna(-1).to_dict() == {"TCGA-A": 2, "TCGA-B": -1}
    with pytest.raises(DccaError, match="turns both 'A-01' and 'A-11' into 'A'"):
        read("id\tA-01\tA-11\ng\t1\t2\n", sample_pattern="^[^-]+")
    with pytest.raises(DccaError, match="logged already"):
        read("id\ta\ng\t-3\n", log2=True)
    assert read("id\tБ\ng\t1\n".encode("cp1251"), encoding="cp1251")["sample"].item() == "Б"


def test_clinical_table(read):
    node = read(
        "Cohort 1\nPatient;ER/PR;Age;Weight;Code;Drug\n007;pos;61;70,5;01;None\n8;NA;45;;02;x\n",
        name="clinical",
    )
    assert node.to_dataframe().fillna(-1).to_dict("index") == {
        "007": {"ER_PR": "pos", "Age": 61, "Weight": 70.5, "Code": "01", "Drug": "None"},
        "8": {"ER_PR": "", "Age": 45, "Weight": -1, "Code": "02", "Drug": "x"},
    }
    assert "'ER/PR' is stored as 'ER_PR'" in read.summary
    with pytest.warns(DccaWarning, match=r"line 4, column 2 \(age\): '>89' is not a number"):
        read("id,age\na,50\nb,60\nc,>89\n", name="clinical")
    assert read("id\ta\tb\nage\t50\t60\n", name="clinical", samples_in_rows=False)["age"].values.tolist() == [
        50,
        60,
    ]
