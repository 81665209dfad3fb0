"""The jobs that speed.py times, one to a process. Libraries are loaded before the clock starts."""

import sys
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from measure import timed

import dcca

FITS, SWEEPS, BATCH = 1000, 3, 250


def problem(store: str, kind: str) -> dict[str, Any]:
    return problem_in(dcca.open(store), kind)


def problem_in(study: Any, kind: str) -> dict[str, Any]:
    if kind == "chromosomes":
        return {"blocks": dcca.by_chromosome(study["cgh"]), "penalty": dcca.Fused()}
    penalty = {"cgh": dcca.Fused() if kind == "fused" else dcca.Lasso()}
    return {"blocks": {"expr": study["expr"], "cgh": study["cgh"]}, "penalty": penalty}


def in_memory(store: str, kind: str = "lasso") -> list[np.ndarray]:
    return [np.ascontiguousarray(block["X"].values.T) for block in problem(store, kind)["blocks"].values()]


def load_kernels() -> None:
    """Start-up that a process pays once, whatever the size of the work."""
    from dcca.kernels._tv import tv

    tv(np.ones(3), 1.0)
    dcca.fit, dcca.tune  # noqa: B018


def floor(store: str, kind: str) -> None:
    """Only the two dense float32 products of each block in each sweep, in memory, on all cores."""
    blocks = [(x, np.ones((x.shape[1], BATCH), np.float32)) for x in in_memory(store, kind)]
    scores = np.ones((len(blocks[0][0]), BATCH), np.float32)

    def multiply() -> None:
        for _ in range(SWEEPS * FITS // BATCH):
            for x, weights in blocks:
                x @ np.matmul(x.T, scores, out=weights)

    timed(multiply)


def tune(store: str, kind: str, memory: str, workers: str = "") -> None:
    def work(**where: Any) -> list[float]:
        result = dcca.tune(**problem(store, kind), **where)
        return [
            result["p_value"].item(),
            result["correlation"].item(),
            *result["tuning"]["z"].values.tolist(),
        ]

    load_kernels()
    profile = {"kind": "local", "workers": int(workers or 1), "memory": memory}
    with dcca.cluster.connect(profile) if workers else nullcontext() as client:
        if client is not None:
            client.wait_for_workers(int(workers))
            client.run(load_kernels)
        timed(partial(work, client=client, memory=memory))


def warm(store: str) -> None:
    """Compile the kernels that the other jobs need."""
    warnings.simplefilter("ignore", dcca.DccaWarning)
    for name in ("discover", "survival", "evaluate", "scan"):
        call(store, name)(
            memory="2GB", **{"discover": {"components": 2}, "scan": {"permutations": 1}}.get(name, {})
        )
    dcca.tune(**problem(store, "lasso"), permutations=1)


def chromosomes(store: str, name: str, memory: str) -> None:
    """`fit` or `discover` of the chromosomes against each other, given the type of tumour."""

    def work() -> None:
        study = dcca.open(store)
        options = {
            "penalty": dcca.Fused(),
            "covariates": {"type": study["clinical"]["type"]},
            "memory": memory,
        }
        getattr(dcca, name)(dcca.by_chromosome(study["cgh"]), components=1, **options)

    warnings.simplefilter("ignore", dcca.DccaWarning)
    load_kernels()
    timed(work)


def fit(store: str, memory: str = "2GB", bound: str = "0.3") -> None:
    def work() -> float:
        blocks = problem(store, "lasso")["blocks"]
        return dcca.fit(blocks, penalty=dcca.Lasso(float(bound)), memory=memory)["correlation"].item()

    load_kernels()
    timed(work)


def _covariates(n: int) -> pd.DataFrame:
    """Ten columns: five numbers, and the indicators of six batches, which are also the strata."""
    numbers = pd.DataFrame(np.random.default_rng(0).normal(size=(n, 5)), columns=list("abcde"))
    return numbers.assign(batch=[f"batch {i % 6}" for i in range(n)])


def call(store: str, name: str) -> Callable[..., Any]:
    """An analysis of the lasso-and-fused problem, otherwise with its default settings."""
    study = dcca.open(store)
    given = problem_in(study, "fused")
    samples, clinical = study["expr"]["sample"].values, study.children.get("clinical")
    outcome = None if clinical is None else dcca.Survival(clinical["time"], clinical["event"])
    alone = {"loci": False}  # The search for loci has a benchmark of its own.
    function, options = {
        "exact": ("tune", {"coarse": False}),
        "survival": ("tune", {"outcome": outcome}),
        "covariates": (
            "tune",
            {"covariates": _covariates(len(samples)).set_axis(samples), "strata": "batch"},
        ),
        "cv": ("tune", {"criterion": "cv", "permutations": 0}),
        "paper": ("tune", {"start": "plain", "statistic": "correlation"}),
        "scan": ("scan", {"along": "cgh", "penalty": None}),
        "evaluate": ("evaluate", {"outcome": outcome}),
        "prevalidate": ("prevalidate", {"outcome": outcome, "rule": "cca"}),
        "discover": ("discover", {"components": 1, **alone}),
        "discover-lasso": ("discover", {"components": 1, "penalty": dcca.Lasso(), **alone}),
    }[name]
    return partial(getattr(dcca, function), **given | options)


def analysis(store: str, name: str, memory: str) -> None:
    warnings.simplefilter("ignore", dcca.DccaWarning)
    load_kernels()
    timed(lambda: len(call(store, name)(memory=memory)))


def zoo(store: str) -> None:
    """cca-zoo on data that are already in memory and standardised."""
    from cca_zoo.sparse import PMDCCA

    views = [(x - x.mean(axis=0)) / x.std(axis=0, ddof=1) for x in in_memory(store)]
    model = PMDCCA(l1_bound=0.3, random_state=0)
    timed(lambda: model.fit(views) and None)


def mofa(store: str) -> None:
    """MOFA2 as its makers advise: on prepared values in memory, with copy number and mutations reduced."""
    from mofapy2.run.entry_point import entry_point

    study = dcca.open(store)
    assays = {name: study[name]["X"] for name in ("expr", "meth", "mirna", "mut")}
    assays["cn"] = dcca.bin_probes(study["cn"], width=1_000_000)
    tables = {name: x.transpose("sample", "feature").to_pandas() for name, x in assays.items()}
    tables["mut"] = tables["mut"].loc[:, tables["mut"].sum() >= 5]
    shared = sorted(set.intersection(*(set(table.index) for table in tables.values())))

    def work() -> None:
        model = entry_point()
        model.set_data_options(scale_views=True)
        model.set_data_matrix([[table.loc[shared].to_numpy(float)] for table in tables.values()])
        model.set_model_options(factors=15)
        model.set_train_options(seed=0, quiet=True)
        model.build()
        model.run()

    timed(work)


def export(store: str, folder: str) -> None:
    """The blocks as R's readBin takes them."""
    for name, x in zip(("expr", "cgh"), in_memory(store), strict=True):
        x.T.tofile(f"{folder}/{name}.bin")


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
