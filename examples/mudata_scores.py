"""From a MuData object to a plot of its scores, as scanpy draws an embedding."""

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.figure import Figure
from mudata import MuData
from scipy.sparse import csr_matrix

import dcca


def tumours(samples: int) -> MuData:
    """Three subtypes, which show in a few genes and proteins, and a batch effect that shows in all."""
    random = np.random.default_rng(0)
    subtype, batch = np.arange(samples) % 3, random.integers(2, size=samples)
    obs = pd.DataFrame(
        {"subtype": np.array(["basal", "HER2", "luminal"])[subtype], "batch": np.array(["A", "B"])[batch]},
        [f"tumour{i}" for i in range(samples)],
    )
    parts = {}
    for name, size in (("rna", 300), ("protein", 100)):
        level = random.normal(size=(samples, size)) + np.outer(batch, random.normal(size=size))
        level[:, : size // 10] += 3 * (subtype == 0)[:, None]
        level[:, size // 10 : size // 5] += 1.5 * (subtype - 1.5)[:, None] * (subtype > 0)[:, None]
        counts = csr_matrix(random.poisson(np.exp(level + 1)).astype(np.float32))
        var = pd.DataFrame(index=[f"{name}{j}" for j in range(size)])
        parts[name] = AnnData(counts, obs.copy(), var, layers={"logged": counts.log1p()})
    return MuData(parts)


def main(samples: int = 150, picture: str = "scores.png") -> float:
    """Draws the scores, and returns the correlation of the first with being basal."""
    data = tumours(samples)
    rna = data["rna"]
    result = dcca.fit(dcca.from_anndata(data, layer="logged"), covariates=rna.obs[["batch"]], components=2)
    dcca.add_to_anndata(result, data)

    # With scanpy, the rest is: scanpy.pl.embedding(rna, "X_dcca", color="subtype")
    ax = Figure(figsize=(5, 4), layout="constrained").subplots()
    for subtype, rows in rna.obs.groupby("subtype").indices.items():
        ax.scatter(*rna.obsm["X_dcca"][rows].T, s=14, label=subtype)
    ax.set(title="subtype", xlabel="DCCA1", ylabel="DCCA2", xticks=[], yticks=[])
    ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    ax.figure.savefig(picture)
    print(f"Wrote {picture}")
    return float(abs(np.corrcoef(rna.obsm["X_dcca"][:, 0], rna.obs["subtype"] == "basal")[0, 1]))


if __name__ == "__main__":
    main()
