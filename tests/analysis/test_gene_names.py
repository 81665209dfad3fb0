"""The names by which gene sets and queries find a feature."""

import numpy as np
import pandas as pd
import pytest

import dcca

GENES = [f"GEN{i}A" for i in range(60)]
ENTREZ = [str(5000 + 7 * i) for i in range(60)]
PROBES = [f"cg{i:08}" for i in range(60)]
VALUES = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 30))).add_prefix("S")
LABELS = {
    "a manifest's lists": ({"ID": PROBES, "UCSC_RefGene_Name": [f"{x};{x};{x}-AS1" for x in GENES]}, GENES),
    "lists as ids": ({"ID": [f"MIR{k} /// {x}" for k, x in enumerate(GENES)]}, GENES),
    "a column of Entrez ids": ({"Hugo_Symbol": GENES, "Entrez_Gene_Id": ENTREZ}, ENTREZ),
    "Entrez ids as real numbers": ({"ID": PROBES, "entrez": [f"{x}.0" for x in ENTREZ]}, ENTREZ),
    "Entrez ids after a bar": ({"ID": [f"{x}|{y}" for x, y in zip(GENES, ENTREZ, strict=True)]}, ENTREZ),
    "Ensembl ids beside symbols": (
        {"symbol": GENES, "ensembl_gene_id": [f"ENSG{i:011}.4" for i in range(60)]},
        [f"ENSG{i:011}" for i in range(60)],
    ),
}


def assert_found(study, names):
    blocks = {"x": study["x"], "y": VALUES[:5].add_prefix("p", axis=0).T}
    told = dcca.explain(dcca.fit(blocks), blocks, gene_sets={"PLANTED": names[:40]})
    assert dcca.table(told, "sets")["size"].tolist() == [40]
    assert dcca.select(study["x"]["X"], names[3]).sizes["feature"] == 1


@pytest.mark.parametrize("case", LABELS)
def test_a_gene_is_found_by_any_name_that_the_assay_holds(case, tmp_path):
    labels, names = LABELS[case]
    pd.DataFrame(labels).join(VALUES).to_csv(tmp_path / "x.tsv", sep="\t", index=False)
    dcca.ingest(tmp_path / "x.tsv", tmp_path / "study", name="x")
    assert_found(dcca.open(tmp_path / "study"), names)


def test_an_annotation_brings_its_entrez_ids(tmp_path):
    annotation = pd.DataFrame({"ID": PROBES, "Gene Symbol": GENES, "ENTREZ_GENE_ID": ENTREZ})
    dcca.ingest(VALUES.set_axis(PROBES), tmp_path / "study", name="x", annotation=annotation)
    assert_found(dcca.open(tmp_path / "study"), ENTREZ)
