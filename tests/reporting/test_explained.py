"""An explanation goes through summaries, queries, the report, the workbook and sharing."""

import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure
from statsmodels.duration.survfunc import SurvfuncRight

import dcca
from dcca.plot import _explained as draw
from dcca.reporting._explained_words import Meanings
from dcca.reporting._kind import kind_for
from dcca.reporting._meanings import ANNOTATION
from dcca.reporting._summary import as_text
from dcca.reporting._workbook import as_workbook
from tests.explained import MARK, cohort, gene_sets, loci, told_discovery, told_loci, with_grade
from tests.helpers import run
from tests.reporting.test_kinds import FORMATS, texts_in

pytestmark = pytest.mark.filterwarnings("ignore::dcca.DccaWarning")


def number_on(found, chromosome):
    return found["locus"].values[found["chromosome"].values == chromosome].item(0)


def test_headings_say_what_a_finding_is():
    told = told_discovery()
    titles = [part.summary.title for x in kind_for(told).chapters(told, None) for part in x.parts]
    assert "Component 1: chr6 gained; high in G3 (grade); chromosome 6 up" in titles
    heading = "stronger in Basal (subtype); OWN targets up, subtype down; worse survival (os_days)"
    (title,) = (x for x in titles if x.startswith(f"Locus {number_on(told['loci'], '1')}:"))
    assert title.endswith(f"); {heading}")
    assert heading in set(dcca.table(told, "loci")["meaning"])
    text, events = " ".join(as_text(told).split()), cohort()[1]["os_event"].sum()
    assert f"{events} of 200 samples had the event (os_event = 1)" in text
    assert re.search(r"expr has (\d+) of the gene sets' \1 genes, and 9 of the 9 sets were tested", text)
    for phrase in ("circular shifts of the set", "Cox regression", "given the categorical columns"):
        assert phrase in kind_for(told).methods(told)


def test_the_first_component_and_the_first_locus_both_get_their_figures(monkeypatch):
    monkeypatch.setattr("dcca.reporting._explained._MOST_DRAWN", 1)
    told = told_discovery()
    names = {
        plot.name for x in kind_for(told).chapters(told, None) for part in x.parts for plot in part.plots
    }
    assert {"component1-by-grade", "component1-survival-os_days", "locus1-survival-os_days"} <= names


def test_a_loss_is_told_by_its_depth():
    blocks, clinical = cohort()
    carrier = loci()["cn"]["carrier"].sel(locus=(number := number_on(loci(), "3"))).values
    time = np.random.default_rng(0).exponential(np.where(carrier, 1, 5))
    table = clinical[["purity"]].assign(idh=np.where(carrier, "Mutant", "WT"), os_days=time, os_event=1)
    told = dcca.explain(loci(), blocks, clinical=table)
    # Within the class that has the loss, its depth says no more about survival.
    assert Meanings(told).heading(f"locus {number}") == "stronger in idh = Mutant"
    alone = dcca.explain(loci(), blocks, clinical=table.drop(columns="idh"))
    assert Meanings(alone).heading(f"locus {number}") == "worse survival (os_days)"
    rows = dcca.table(told, "clinical").query("locus == @number").set_index("level")
    assert rows.loc["Mutant", "effect"] < 0 < rows.loc["", "effect"] < 1
    assert f"hazard ratio of {1 / rows.loc['', 'effect']:.2f}" in Meanings(told).lines(f"locus {number}")[1]


def test_the_curves_are_kaplan_and_meier_s():
    number, clinical = number_on(loci(), "1"), cohort()[1]
    ax = draw.survival(told_loci(), f"locus {number}", "os_days", ax=Figure().subplots())
    carriers = clinical[loci()["cn"]["carrier"].sel(locus=number).values]
    expected = SurvfuncRight(carriers["os_days"], carriers["os_event"])
    curve = pd.Series(ax.lines[0].get_ydata(), ax.lines[0].get_xdata())
    np.testing.assert_allclose(curve[expected.surv_times], expected.surv_prob)


def test_queries_hold_only_what_was_asked_for(tmp_path):
    dcca.save(told := told_discovery(), path := tmp_path / "told")

    def queried(*words):
        return pd.read_csv(io.StringIO(run("query", path, *words, "--format", "tsv").stdout), sep="\t")

    number, whole = number_on(told["loci"], "1"), dcca.table(told, "sets")
    assert (whole["component"].isna() | whole["locus"].isna()).all()
    assert {"component 1", "chr6 gain"} < set(whole["finding"])
    np.testing.assert_allclose(queried("--what", "sets")["q_value"], whole["q_value"])
    assert set(queried("--what", "sets", "--locus", number)["locus"]) == {number}
    assert queried("--what", "clinical", "--component", 1)["locus"].isna().all()
    assert set(queried("1", "--what", "sets")["locus"].dropna()) == {number}
    assert set(queried("1", "--what", "genes")["chromosome"]) == {1}
    assert queried("mir-own", "--what", "genes")[["locus", "feature"]].values.tolist() == [
        [number, "mir-own"]
    ]
    assert "mir-own" in run("query", path, "mir-own").stdout
    assert "no position" in run("query", path, "--what", "genes", "--format", "bed").stderr


def test_a_shared_explanation_names_no_sample(tmp_path):
    blocks, clinical = cohort()
    ids = [f"{MARK}-{i // 10}" for i in range(200)]
    clinical = clinical.assign(patient_id=ids, os_days=clinical["os_days"].mask(np.arange(200) == 3, -1))
    told = dcca.explain(loci(), blocks, gene_sets=gene_sets(), clinical=clinical)
    dcca.save(told, tmp_path / "shared", patients=False)
    shared = dcca.open(tmp_path / "shared")
    assert MARK not in texts_in(tmp_path / "shared") + as_text(shared)
    assert "Negative times in os_days count as unknown" in " ".join(as_text(shared).split())
    assert not any("sample" in node.dims for node in shared.subtree)
    for what in ("sets", "clinical", "loci"):
        pd.testing.assert_frame_equal(dcca.table(shared, what), dcca.table(told, what))
    for call in (lambda: dcca.explain(shared, blocks), lambda: draw.survival(shared, "locus 1", "os_days")):
        with pytest.raises(dcca.DccaError, match="patients=False"):
            call()


def test_names_stay_text_in_the_report_and_the_workbook(tmp_path):
    blocks, odd = cohort()[0], r"=<script>$\nonsense{$"
    two, sets = {k: blocks[k] for k in ("expr", "cn")}, gene_sets()
    sets[odd] = sets.pop("chromosome 6")
    fit = dcca.fit(two, penalty={"expr": dcca.Lasso(0.3), "cn": dcca.Fused(0.3)})
    told = dcca.explain(fit, two, gene_sets=sets, clinical=with_grade().replace("G3", odd))
    page = dcca.report(told, tmp_path / "report.html").read_text()
    assert (page.count("<script>"), page.count("&lt;script&gt;") > 3) == (1, True)
    captions = " ".join(re.findall("<figcaption>(.*?)<", page))
    assert re.search("Gene sets of expr.*each class of grade.*Survival", captions)
    book = openpyxl.load_workbook(io.BytesIO(as_workbook(told)))
    for name in ("sets", "clinical"):
        assert {cell.data_type for row in book[name] for cell in row if cell.value == odd} == {"s"}


def test_the_workbook_explains_every_new_column():
    guide = pd.read_excel(io.BytesIO(as_workbook(told_discovery())), "columns")
    assert {"q_value_beyond_dosage", "in_trans_given", "meaning", "level"} < set(guide["column"])
    assert guide["column"][guide["meaning"] == ANNOTATION].tolist() == []


@pytest.mark.slow
def test_the_commands_explain(tmp_path):
    blocks, study, gmt = cohort()[0], tmp_path / "study", tmp_path / "sets.gmt"
    for name, data in (blocks | {"clinical": with_grade()}).items():
        dcca.ingest(data, study, name=name, samples_in_rows=True if name == "mirna" else None)
    gmt.write_text("".join("\t".join([name, "", *genes]) + "\n" for name, genes in gene_sets().items()))
    words = [
        "--lasso",
        "expr=0.3",
        "--fused",
        "cn=0.3",
        "--components",
        1,
        "--permutations",
        19,
        "--halves",
        0,
    ]
    done = run("discover", study, *words, "--no-loci", "--no-check", "-o", found := tmp_path / "found")
    assert re.search(r"Component 1 \(p = .*\): gain of 6:[^;]*; high in G3 \(grade\);", done.stdout)
    done = run("explain", found, study, "--gene-sets", gmt, "-o", found, "--force")
    assert "; high in G3 (grade); chromosome 6 up;" in " ".join(done.stdout.split())
    assert re.fullmatch("dcca discover .* && dcca explain .*", dcca.open(found).attrs["command"])
    done = run("loci", study, "expr", "mirna", "--along", "cn", "--gene-sets", gmt, "-o", tmp_path / "loci")
    assert "OWN targets up" in done.stdout, done.stderr
    assert "mir-own" in set(dcca.table(dcca.open(tmp_path / "loci"), "genes")["feature"])
    gmt.write_text("set\t\tTP53\n")
    assert "Too few genes match" in run("discover", study, *words, "--gene-sets", gmt, code=2).stderr


def test_a_result_of_the_first_release_can_be_explained():
    study, result = dcca.open(FORMATS / "1/study.zarr"), dcca.open(FORMATS / "1/result.zarr")
    assert len(dcca.table(dcca.explain(result, study), "clinical"))
