import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from dcca import DccaError, DccaWarning

FRAME = pd.DataFrame({"id": ["g2", "g1"], "chr": [2, 1], "pos": [5e6, 7e6], "a": [1.5, np.nan], "b": [3, 4]})
GEO = (
    '!Series_title\t"A, b"\n\n!Sample_title\t"one"\t"two"\n!Sample_geo_accession\t"a"\t"b"\n'
    '!Sample_characteristics_ch1\t"age: 50"\t"grade: II"\n!Sample_characteristics_ch1\t"grade: I"\t""\n'
    '!series_matrix_table_begin\n"ID_REF"\t"a"\t"b"\n"g2"\t1.5\t3\n"g1"\tnull\t4\n!series_matrix_table_end\n'
)
PROBE_MAP = "#id\tgene\tchrom\tchromStart\tchromEnd\tstrand\n"
GCT_13 = "#1.3\n2\t2\t1\t1\nid\tmass\ta\tb\nage\tna\t50\t60\ng2\t7\t1.5\t3\ng1\t8\t\t4\n"


def assert_is_the_frame(node, placed=True):
    assert (node["feature"].values.tolist(), node["sample"].values.tolist()) == (["g1", "g2"], ["a", "b"])
    assert_array_equal(node["X"], [[np.nan, 4], [1.5, 3]])
    assert not placed or node["position"].values.tolist() == [7_000_000, 5_000_000]


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        (GEO, "GEO series matrix"),
        ("#1.2\t\t\n2\t2\t\t\nName\tDescription\ta\tb\ng2\t7\t1.5\t3\ng1\t8\t\t4\n", "GCT 1.2"),
        (GCT_13, "GCT 1.3"),
        ("sample\ta\tb\ng2\t1.5\t3\ng1\tNA\t4\n", "UCSC Xena matrix"),
    ],
)
def test_text_formats(text, kind, read):
    assert_is_the_frame(read(text), placed=False)
    assert kind in read.summary


def test_sample_descriptions_become_the_clinical_table(read):
    geo = read(GEO, name="clinical")
    assert (geo["grade"].values.tolist(), geo["age"].fillna(0).values.tolist()) == (["I", "II"], [50, 0])
    assert read(GCT_13, name="clinical")["age"].to_series().to_dict() == {"a": 50, "b": 60}
    portal = "#Patient\tSample\tAge\n#STRING\tSTRING\tNUMBER\n#1\t1\t1\n"
    portal += "PATIENT_ID\tSAMPLE_ID\tAGE\np\tp-01\t[Not Available]\np\tp-02\t7\n"
    assert read(portal, name="clinical")["AGE"].to_series().fillna(0).to_dict() == {"p-01": 0, "p-02": 7}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GEO.removesuffix("!series_matrix_table_end\n"), "cut off"),
        (GCT_13.removesuffix("g1\t8\t\t4\n"), "promises 2 rows, but has 1"),
        (GCT_13.replace("2\t2\t1", "2\t3\t1"), "promises 3"),
        (b"PAR1 and no more", "cut off or damaged"),
        (b"PK\x03\x04 and no more", "cut off or damaged"),
        (b"\xd0\xcf\x11\xe0 old", "Save it as .xlsx"),
    ],
)
def test_incomplete_files(text, message, read):
    with pytest.raises(DccaError, match=message):
        read(text)


def test_frames_arrays_and_parquet(read, tmp_path):
    assert_is_the_frame(read(FRAME))
    for number, frame in enumerate((FRAME, FRAME.set_index("id"), FRAME.set_index("id").rename_axis(None))):
        frame.to_parquet(tmp_path / str(number))
        assert_is_the_frame(node := read(tmp_path / str(number)))
    assert_is_the_frame(read(node["X"].T.chunk(sample=1)))
    assert_is_the_frame(read(node["X"].T.to_pandas()), placed=False)
    with pytest.raises(DccaError, match=r"infinite value.* at g1, b"):
        read(xr.where(node["X"] == 4, np.inf, node["X"]))


def test_excel(read, tmp_path):
    book = openpyxl.Workbook()
    for row in (["Results"], [], list(FRAME), ["g2", 2, 5e6, 1.5, 3], ["g1", "chr1", 7e6, "#N/A", 4]):
        book.active.append(row)
    book.save(path := tmp_path / "book.xlsx")
    assert_is_the_frame(read(path))
    other = book.create_sheet("other")
    for row in (["id", "a", "b"], [datetime.datetime(2020, 9, 2), 1, None]):
        other.append(row)
    book.save(path)
    with pytest.warns(DccaWarning, match="--sheet"):
        read(path)
    with pytest.warns(DccaWarning, match="SEPT2"):
        assert read(path, sheet="other")["X"].isnull().values.tolist() == [[False, True]]
    other.append(["g", 1, "=1+1"])
    book.save(path)
    with pytest.raises(DccaError, match=r"row 3, column 3 \(b\): '=1\+1'"):
        read(path, sheet="other")


def test_a_workbooks_escapes_are_undone(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["sample", "age\n(years)", "site_x000D_"])
    for sample in ("a_x000D_\n", "_x0009_b", "plate_x1234_c", "d_x005F_x0041_"):
        book.active.append([sample, 50, "lung_x000D_"])
    book.save(path := tmp_path / "book.xlsx")
    node = read(path, name="clinical")
    assert node["sample"].values.tolist() == ["a", "b", "plate_x1234_c", "d_x0041_"]
    assert set(node["site"].values) == {"lung"}


@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix, sparse.csc_matrix])
def test_anndata(form, read, tmp_path):
    anndata = pytest.importorskip("anndata")
    data = anndata.AnnData(
        form(FRAME[["a", "b"]].to_numpy().T),
        pd.DataFrame({"age": [50, 60]}, ["a", "b"]),
        FRAME.set_index("id")[["chr", "pos"]],
    )
    data.write_h5ad(tmp_path / "data")
    assert_is_the_frame(read(tmp_path / "data"))
    assert_is_the_frame(read(data))
    assert read(tmp_path / "data", name="clinical")["age"].values.tolist() == [50, 60]


def test_segments_are_laid_onto_bins(read):
    header = "ID\tchrom\tloc.start\tloc.end\tnum.mark\tseg.mean\n"
    text = (
        header
        + "a\t2\t1\t1000000\t5\t9\na\t1\t1\t1250000\t5\t1\n"
        + "a\t1\t1250001\t2000000\t5\t3\nb\t1\t3000001\t3000002\t5\t-1\n"
    )
    node = read(text, bin_width=1_000_000)
    assert node["feature"].values.tolist()[:2] == ["1:1-1000000", "1:1000001-2000000"]
    assert_allclose(node["X"].T, [[1, 2.5, np.nan, np.nan, 9], [np.nan, np.nan, np.nan, -1, np.nan]])
    with pytest.raises(DccaError, match="line 6: this segment of a overlaps that of line 3"):
        read(text + "a\t1\t500\t900\t5\t0\n")


@pytest.mark.parametrize(
    "annotation",
    [
        PROBE_MAP + "g1\tA\tchr1\t7000000\t7000009\t+\ng2\tB\tchr2\t5000000\t5000009\t-\n",
        PROBE_MAP + "e1\tg1\tchr1\t7000000\t7000009\t+\ne2\tg2\tchr2\t5000000\t5000009\t-\n",
        "track name=x\nchr2\t4999999\t5000009\tg2\t0\t+\nchr1\t6999999\t7000009\tg1\t0\t+\n",
        "Probe,Chromosome,Position\ng1,1,7000000\ng2,2,5000000\nother,3,1\n",
    ],
)
def test_positions_from_a_second_file(annotation, read, tmp_path):
    (tmp_path / "map").write_text(annotation)
    node = read("id\ta\tb\ng2\t1.5\t3\nlost\t0\t0\ng1\tNA\t4\n", annotation=tmp_path / "map")
    assert_is_the_frame(node.isel(feature=[0, 1]))
    assert node["chromosome"].values.tolist() == ["1", "2", ""]
    assert "placed 2 of 3 features" in read.summary
    with pytest.raises(DccaError, match="No feature is in"):
        read("id\ta\nlost\t0\n", annotation=tmp_path / "map")
