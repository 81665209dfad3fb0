"""Events, their pairs, frequencies and survival, against NumPy, SciPy, statsmodels and planted signal."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import dcca
from dcca.reporting._explained_words import Meanings
from dcca.reporting._share import without_patients
from dcca.reporting._summary import as_text
from dcca.stats._co_occurrence import Burden, chances, linked_pairs
from tests.explained import N, cohort, quietly, with_grade
from tests.helpers import run

pytestmark = pytest.mark.filterwarnings("ignore::dcca.DccaWarning")
UNSEQUENCED = 20  # the first samples


@quietly
def mutations():
    """DRIVER goes with the high grade, and so with the gain of chromosome 6. LONG only follows the burden."""
    random = np.random.default_rng(0)
    rate = random.lognormal(-3.2, 0.7, (N, 1))
    table = pd.DataFrame(random.random((N, 300)) < rate, cohort()[1].index).add_prefix("M")
    table["LONG"] = random.random(N) < 6 * rate[:, 0]
    table["DRIVER"] = random.random(N) < np.where(with_grade()["grade"] == "G3", 0.85, 0.03)
    table["RIVAL"] = ~table["DRIVER"] & (random.random(N) < 0.5)
    return table[UNSEQUENCED:].astype(float)


@quietly
def found():
    blocks = {name: cohort()[0][name] for name in ("expr", "cn")}
    return dcca.loci(blocks | {"mut": mutations()[::-1]}, permutations=39)


@quietly
def told():
    return dcca.explain(found(), {name: cohort()[0][name] for name in ("expr", "cn")}, clinical=with_grade())


def test_events_are_counted_among_those_who_have_the_assay():
    table = dcca.table(found(), "events").set_index("event")
    counts = mutations().sum()
    mutated = table[table["kind"] == "mutation"]
    assert mutated["carriers"].to_dict() == counts[counts >= 10].to_dict()
    assert set(mutated["patients"]) == {N - UNSEQUENCED}
    assert table.loc["chr6 gain", "carriers"] == dcca.table(found(), "arms").set_index("arm")["gained"]["6"]
    assert table["carriers"][table["kind"] == "locus"].tolist() == found()["carriers"].values.tolist()
    assert mutated.index[mutated["q_value"] <= 0.05].tolist() == ["RIVAL", "DRIVER"]
    assert "These move other genes: DRIVER" in " ".join(as_text(found()).split())


def test_whether_a_mutation_moves_genes_is_simes_rule_on_partial_correlations():
    mutated = mutations()
    expr = cohort()[0]["expr"].sel(sample=mutated.index.values)
    alone = dcca.loci({"expr": expr, "mut": mutated})
    burden = mutated.sum(axis=1).to_numpy()

    def normal(x):
        return stats.norm.ppf((stats.rankdata(x, axis=-1) - 0.5) / x.shape[-1])

    design = np.column_stack([np.ones(len(burden)), normal(burden), np.log1p(burden), mutated["DRIVER"]])
    p = [sm.OLS(gene, design).fit().pvalues[-1] for gene in normal(expr.values)]
    row = dcca.table(alone).set_index("event").loc["DRIVER"]
    # A skewed score has a longer tail than the t test's, which shows this far out.
    assert 1 <= row["p_value"] / stats.false_discovery_control(p).min() < 5
    assert row["genes"].split(", ") == expr["feature"].values[np.argsort(p)[:10]].tolist()


def test_planted_pairs_are_found_and_no_others():
    pairs = dcca.table(found(), "event_pairs")
    named = {frozenset(x[:2]): x[2:] for x in pairs[["event", "other_event", "direction", "both"]].values}
    assert named[frozenset(["DRIVER", "RIVAL"])].tolist() == ["apart", 0]
    assert named[frozenset(["DRIVER", "chr6 gain"])][0] == "together"
    assert "LONG" not in set(pairs["event"]) | set(pairs["other_event"])
    assert ((pairs["both"] > pairs["expected"]) == (pairs["direction"] == "together")).all()


def test_the_chances_are_those_of_logistic_regression():
    random = np.random.default_rng(0)
    design = sm.add_constant(random.normal(size=(400, 3)))
    carried = 1.0 * (random.random((2, 400)) < stats.logistic.cdf(design @ [-1, 1, 0.5, 0]))
    carried[1, :50] = np.nan
    fitted = chances(carried.astype(np.float32), design)
    for row, ours in zip(carried, fitted, strict=True):
        known = ~np.isnan(row)
        np.testing.assert_allclose(
            ours[known], sm.Logit(row[known], design[known]).fit(disp=0).predict(), atol=2e-3
        )
    assert not fitted[1, :50].any()


def test_burden_alone_makes_no_pairs():
    random = np.random.default_rng(0)
    any_pair = []
    for _ in range(40):
        odds = random.lognormal(-3, 1.2, 300) * random.lognormal(0, 0.7, (200, 1))
        mutated = (random.random(odds.shape) < odds / (1 + odds)).astype(np.float32)
        common = mutated[mutated.sum(axis=1) >= 10]
        burden = Burden(mutated.sum(axis=0), np.ones(len(common), bool))
        any_pair.append(
            len(linked_pairs(common, np.ones((300, 1)), [burden], np.full(len(common), -1), 0.05)[0]) > 0
        )
    assert sum(any_pair) <= 4


def test_a_covariate_takes_its_pairs_away_and_repeats_add_none():
    grade = with_grade()["grade"]
    adjusted = dcca.loci({"cn": cohort()[0]["cn"], "mut": mutations()}, covariates=grade, permutations=39)
    assert "chr6 gain" not in dcca.table(adjusted, "event_pairs")[["event", "other_event"]].values
    twice = pd.concat([mutations(), mutations().rename(index=lambda label: f"{label}-again")])
    person = pd.Series([*mutations().index] * 2, twice.index, name="person")
    for what in ("events", "event_pairs"):
        pd.testing.assert_frame_equal(
            dcca.table(dcca.loci({"mut": twice}, groups=person), what),
            dcca.table(dcca.loci({"mut": mutations()}), what),
        )


def test_frequencies_and_their_tests():
    table = dcca.table(told(), "frequencies").set_index(["event", "column", "level"]).sort_index()
    counts = pd.crosstab(with_grade()["grade"], mutations()["DRIVER"])
    row = table.loc["DRIVER", "grade", "G3"]
    assert (row["carriers"], row["patients"]) == (counts.loc["G3", 1], counts.loc["G3"].sum())
    assert row["p_value"] == pytest.approx(2 * stats.fisher_exact(counts, "greater").pvalue, rel=1e-6, abs=0)
    ax = dcca.plot.frequency(without_patients(told()), by="grade", ax=Figure().subplots())
    assert [text.get_text().split()[0] for text in ax.get_yticklabels()] == ["G1", "G3"]
    node = told()["clinical"]
    gained = node["level_gain"].values[node["level_name"].values == "G3"][0]
    assert gained[node["site_chromosome"].values == "6"].min() > 0.8
    with pytest.raises(dcca.DccaError, match=r"no classes of 'age'.*grade"):
        dcca.plot.frequency(told(), by="age")


def test_a_shared_result_does_not_give_a_rare_class_away_by_subtraction():
    kind = pd.Series(np.where(np.arange(N) < 120, "a", "b"), cohort()[1].index, name="kind")
    kind.iloc[-1] = "rare"
    result = dcca.explain(dcca.loci({"mut": mutations()}), {"mut": mutations()}, clinical=kind)
    assert set(dcca.table(result, "frequencies")["level"]) == {"a", "b"}
    assert set(dcca.table(without_patients(result), "frequencies")["level"]) == {"a"}


def test_adjusted_hazard_ratios_equal_those_of_statsmodels():
    clinical = with_grade().loc[mutations().index]
    row = dcca.table(told(), "clinical").query("finding == 'DRIVER' and column == 'os_days'").squeeze()
    assert row["given"] == "age, grade"
    columns = np.column_stack([clinical["age"], clinical["grade"] == "G3", mutations()["DRIVER"]])
    for view, design in (("", columns[:, -1:]), ("_given", columns)):
        cox = sm.PHReg(clinical["os_days"].values, design, clinical["os_event"].values, ties="efron").fit()
        ours = row[[f"{name}{view}" for name in ("effect", "lower", "upper")]].astype(float)
        np.testing.assert_allclose(ours, np.exp([cox.params[-1], *cox.conf_int()[-1]]), rtol=1e-4)


def test_survival_that_belongs_to_a_class_is_not_claimed():
    grade = with_grade()["grade"]
    time = np.random.default_rng(0).exponential(np.where(grade == "G3", 1, 6))
    survival = pd.DataFrame({"os_days": time, "os_event": 1}, grade.index)
    result = dcca.loci({"mut": mutations()[["DRIVER", *mutations().columns[:40]]]})

    def heading(**options):
        return Meanings(dcca.explain(result, {"mut": mutations()}, **options)).heading("DRIVER")

    assert heading(clinical=survival) == "worse survival (os_days)"
    assert heading(clinical=survival.assign(grade=grade)) == "commoner in G3 (grade)"
    assert heading(clinical=survival, covariates=grade) == ""


def test_a_row_says_when_its_p_value_is_not_that_of_its_interval():
    table = dcca.table(told(), "clinical").query("measure == 'difference' and tested_by != 'ranks, doubled'")
    p_value = table["p_value"] / np.where(table["tested_by"] == "values, doubled", 2, 1)
    assert ((table["lower"] * table["upper"] > 0) == (p_value < 0.05)).all()


def test_the_oncoprint_has_the_mutations():
    ax = dcca.plot.events(found(), ax=Figure().subplots())
    assert "DRIVER" in [text.get_text() for text in ax.get_yticklabels()]


def test_a_tall_peak_leads_and_is_named_by_an_annotation(tmp_path):
    blocks = cohort()[0]
    tallest = dcca.table(found(), "loci").nlargest(1, "above_chance").squeeze()
    expr = blocks["expr"].sel(feature=blocks["expr"]["chromosome"] != tallest["chromosome"])
    genes = expr.coords.to_dataset()[["chromosome", "position", "end"]].to_dataframe()
    genes.loc["UNMEASURED"] = tallest["chromosome"], tallest["peak"] - 9000, tallest["peak"] + 9000
    genes.rename(columns={"position": "start"}).rename_axis("id").to_csv(tmp_path / "genes.tsv", sep="\t")
    dcca.ingest(expr.to_pandas(), tmp_path / "study", name="expr", annotation=tmp_path / "genes.tsv")
    result = dcca.loci({"expr": dcca.open(tmp_path / "study")["expr"], "cn": blocks["cn"]}, permutations=39)
    first = dcca.table(result, "loci").iloc[0]
    assert (first["peak"], first["in_cis"], first["genes_at_peak"]) == (tallest["peak"], 0, "UNMEASURED")
    assert "(UNMEASURED)" in as_text(result)


def test_the_commands_choose_samples_adjust_and_query(tmp_path):
    study = tmp_path / "study"
    matrix = xr.DataArray(mutations().rename_axis(index="sample", columns="feature")).to_dataset(name="X")
    clinical = with_grade()[["grade", "age", "plate"]].rename_axis("sample").to_xarray()
    dcca.save(xr.DataTree.from_dict({"mut": matrix, "clinical": clinical}), study)
    run("loci", study, "--only", "plate=0,1", "--only", "grade=G3", "-o", result := tmp_path / "result")
    chosen = mutations()[with_grade().eval("plate < 2 and grade == 'G3'")[UNSEQUENCED:]]
    text = run("query", result, "DRIVER", "--what", "events", "--format", "tsv").stdout
    row = pd.read_csv(io.StringIO(text), sep="\t").squeeze()
    assert (row["carriers"], row["patients"]) == (chosen["DRIVER"].sum(), len(chosen))
    assert "The values are: G1, G3" in run("loci", study, "--only", "grade=G2", code=2).stderr
    run("explain", result, study, "--covariate", "age", "-o", result, "--force")
    assert set(dcca.table(dcca.open(result), "clinical")["column"]) == {"plate"}
