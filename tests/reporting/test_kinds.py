"""Every kind of result, new or stored by an earlier release, has tables, words and a version to share."""

import io
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import dcca
from dcca._kinds import KINDS
from dcca.reporting._kind import kind_for
from dcca.reporting._meanings import ANNOTATION
from dcca.reporting._summary import as_text
from dcca.reporting._workbook import as_workbook
from tests.helpers import run, texts_in
from tests.reporting.kinds import MARK, PENALTY, cohort, result_of, strangers

FORMATS = Path(__file__).parents[1] / "data/formats"
STORED = [path for path in sorted(FORMATS.glob("**/*.zarr")) if path.name != "study.zarr"]


def test_no_code_compares_a_kind_with_a_name():
    names = "|".join(KINDS)
    compares = re.compile(rf"""(kind_of\(.*\)|["']kind["'][\])]+) (==|!=|(not )?in) \(?["']({names})["']""")
    assert compares.search('if result.attrs.get("kind") == "loci":')
    files = Path(dcca.__file__).parent.rglob("*.py")
    assert [file.name for file in files if compares.search(file.read_text())] == []


@pytest.mark.parametrize("kind", KINDS)
def test_the_workbook_has_the_tables_and_explains_every_column(kind):
    result = result_of(kind)
    sheets = pd.read_excel(io.BytesIO(as_workbook(result)), sheet_name=None)
    guide = sheets.pop("columns").dropna(subset="column")
    assert list(zip(guide["sheet"], guide["column"], strict=True)) == [
        (name, column) for name, sheet in sheets.items() for column in sheet
    ]
    assert guide["column"][guide["meaning"] == ANNOTATION].tolist() == []
    name, sheet = next(iter(sheets.items()))
    numbers = dcca.table(result, name).select_dtypes("float").dropna(axis=1)
    np.testing.assert_allclose(sheet[numbers.columns], numbers, rtol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_a_shared_result_names_no_sample(kind, tmp_path):
    result = result_of(kind).copy()
    assert MARK in repr(result.attrs) or kind in (
        "scan",
        "transform",
        "events",
    )  # those have ids only as labels
    result.attrs["command"] = f"dcca {kind} --exclude {MARK}-777"
    dcca.save(result, tmp_path / "shared", patients=False)
    shared = dcca.open(tmp_path / "shared")
    assert MARK not in texts_in(tmp_path / "shared") + as_text(shared)
    assert not any({"sample", "event"} & set(node.dims) for node in shared.subtree)
    assert kind_for(shared).methods(shared) == kind_for(result).methods(result)
    assert as_text(shared).splitlines()[0] == as_text(result).splitlines()[0]
    book = openpyxl.load_workbook(io.BytesIO(as_workbook(shared)))
    assert not any(MARK in str(row) for sheet in book for row in sheet.values)
    if kind != "transform":
        pd.testing.assert_frame_equal(dcca.table(shared), dcca.table(result))


@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=[pytest.mark.slow] * (kind != "prevalidate")) for kind in KINDS]
)
def test_a_shared_report_names_no_sample(kind, tmp_path):
    page = dcca.report(result_of(kind), tmp_path / "r.html", patients=False, color=cohort()[1]).read_text()
    assert MARK not in page
    assert "Everything about single patients was left out" in page
    assert not re.search("<figcaption>(Held-out scores|Scores of|The top features|The carriers)", page)


def test_what_needs_the_patients_says_so_and_the_rest_works(tmp_path):
    shared, (blocks, clinical) = {}, cohort()
    for kind in ("discover", "fit", "prevalidate"):
        dcca.save(result_of(kind), tmp_path / kind, patients=False)
        shared[kind] = dcca.open(tmp_path / kind)
    for call in (
        lambda: dcca.table(shared["discover"], "scores"),
        lambda: dcca.plot.scores(shared["discover"]),
        lambda: dcca.plot.heatmap(shared["discover"]),
        lambda: dcca.plot.locus(shared["discover"]),
        lambda: dcca.plot.dosage(shared["discover"]),
        lambda: dcca.plot.performance(shared["prevalidate"]),
        lambda: dcca.predict(shared["prevalidate"], blocks, clinical=clinical),
    ):
        with pytest.raises(dcca.DccaError, match="patients=False"):
            call()
    scores = dcca.transform(shared["fit"], blocks, covariates=clinical)["mirna"]["score"]
    xr.testing.assert_allclose(scores, result_of("fit")["mirna"]["score"], atol=1e-4)
    with pytest.warns(dcca.DccaWarning):
        again = dcca.validate(shared["discover"], strangers())
    np.testing.assert_allclose(again["loci"]["p_value"], result_of("validate")["loci"]["p_value"])
    pd.testing.assert_frame_equal(
        *(dcca.table(x, "performance") for x in (shared["prevalidate"], result_of("prevalidate")))
    )
    with pytest.raises(dcca.DccaError, match="is for results"):
        dcca.save(dcca.open(FORMATS / "1/study.zarr"), tmp_path / "study", patients=False)


def test_a_covariate_that_names_patients_is_withheld(tmp_path):
    blocks, clinical = cohort()
    patient = pd.Series([f"{MARK}{i // 2}" for i in range(100)], clinical.index, name="patient")
    with pytest.warns(dcca.DccaWarning):
        fit = dcca.fit(blocks, penalty=PENALTY, covariates=patient, max_sweeps=1)
    dcca.save(fit, tmp_path / "shared", patients=False)
    assert MARK not in texts_in(tmp_path / "shared")
    with pytest.raises(dcca.DccaError, match="patients=False"):
        dcca.transform(dcca.open(tmp_path / "shared"), blocks, covariates=patient)


@pytest.mark.parametrize("path", STORED, ids=lambda path: str(path.relative_to(FORMATS)))
def test_stored_results_go_through_table_and_query(path):
    result = dcca.open(path)
    for name in ("table", *kind_for(result).tables(result)):
        table = dcca.table(result, name)
        exported = pd.read_csv(
            io.StringIO(run("query", path, "--what", name, "--format", "tsv").stdout), sep="\t"
        )
        assert (list(exported), len(exported)) == (list(table), len(table))
    assert run("query", path).stdout.strip()
    assert f"{result.attrs['samples']}" in kind_for(result).methods(result)


@pytest.mark.slow
@pytest.mark.parametrize("path", STORED, ids=lambda path: str(path.relative_to(FORMATS)))
def test_stored_results_go_through_report(path, tmp_path):
    assert "<img" in dcca.report(dcca.open(path), tmp_path / "report.html").read_text()


def test_unknown_kinds_and_tables_are_named():
    result = result_of("fit").copy()
    with pytest.raises(dcca.DccaError, match=r"no table 'genes'\. It has: components, pairs, regions"):
        dcca.table(result, "genes")
    result.attrs["kind"] = "later"
    for call in (dcca.table, as_text):
        with pytest.raises(dcca.DccaError, match="does not know results of the kind 'later'"):
            call(result)
