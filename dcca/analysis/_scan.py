"""`scan`: tune the other blocks against each chromosome of one."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from dcca._errors import DccaError
from dcca.engine._fitted import Nodes
from dcca.engine._run import Path, Run
from dcca.engine._statistics import PAPERS
from dcca.engine._tuning import Tuning, warn_of_no_room
from dcca.genome._labels import factorize, natural_order
from dcca.inputs import _outcomes
from dcca.inputs._blocks import as_assays
from dcca.inputs._bounds import Penalties, grid_of, with_default
from dcca.inputs._cohort import Cohort
from dcca.inputs._outcomes import Outcome
from dcca.inputs._resampling import null_hypothesis
from dcca.solver.replicates._response import Response
from dcca.stats._association import associate
from dcca.stats._permutation import q_values

_REUSED = "supervised fit: use evaluate"


def scan(
    blocks: Mapping[Any, Any],
    *,
    along: str,
    penalty: Penalties = None,
    outcomes: Outcome | Sequence[Outcome] | Mapping[str, Outcome] = (),
    permutations: int | None = None,
    criterion: Literal["permutation", "cv"] = "permutation",
    statistic: Literal["correlation", "covariance", "both"] = "both",
    start: Literal["plain", "robust"] = "robust",
    folds: int = 5,
    sweeps: int = 3,
    shuffle: str | Sequence[str] | None = None,
    seed: int = 0,
    checkpoint: Path = None,
    coarse: bool = True,
    outcome: Outcome | None = None,
    keep: float = 0.2,
    covariates: Any = None,
    factors: str | Sequence[str] = (),
    strata: Any = None,
    groups: Any = None,
    max_sweeps: int = 100,
    client: Any = None,
    memory: str | int | None = None,
    progress: bool = False,
) -> xr.DataTree:
    """`tune` once for each chromosome of the block `along`, against the whole of the other blocks.

    By default `along` has ``Fused(0.5)`` and the others ``Lasso()``. Each of `outcomes` is tested for
    association with the scores; `outcome` instead supervises the fits. The rest is as in `tune`.

    Unless you name a count of `permutations`, a chromosome gets 99, or 19 if its answer is plain by then. The
    quick test of `discover` runs beside them, so a p-value can be as small as 0.0005.

    Returns
    -------
    xarray.DataTree
        ``result["table"]`` has a row for each chromosome, and ``result["fits/8"]`` is chromosome 8's result.

    Examples
    --------
    >>> study = dcca.open("study.zarr")
    >>> blocks = {"expr": study["expr"], "cgh": study["cgh"]}
    >>> dcca.table(dcca.scan(blocks, along="cgh"), "table")
    """
    cohort = Cohort(
        as_assays(blocks),
        with_default(penalty, along),
        outcome=outcome,
        keep=keep,
        covariates=covariates,
        factors=factors,
        groups=groups,
        strata=strata,
        start=start,
        published=statistic == PAPERS.name,
    )
    counts = {"permutations": permutations, "folds": folds, "sweeps": sweeps, "max_sweeps": max_sweeps}
    tuning, responses = (
        Tuning.of(cohort, criterion, statistic, shuffle, components=1, **counts),
        _responses(outcomes, cohort),
    )
    cohort.voice_doubts()
    fits: dict[str, Nodes | None] = {}
    with Run(client, memory, progress, seed, checkpoint, coarse) as run:
        waves = run.by_chromosome(
            cohort,
            along,
            *tuning.works(cohort),
            starts=outcome is None,
            held_by_each=tuning.result_bytes(cohort),
            bounds=grid_of(cohort.penalties, cohort.names),
        )
        run.resume("scan", cohort, {**tuning.identity, "along": str(along)})
        for wave in waves:
            parts = {label: (part, problem) for label, (part, problem) in wave.items() if problem}
            found = (
                tuning.results(run, {f"chromosome {key} ": x for key, x in parts.items()}) if parts else []
            )
            fits |= dict.fromkeys(wave) | dict(zip(parts, found, strict=True))
            cohort.notes += [note for part, _ in wave.values() for note in part.notes]
    warn_of_no_room(cohort, {label: fit for label, fit in fits.items() if fit})
    attrs = {
        **tuning.attributes("scan", cohort, seed),
        **run.approximations(),
        "along": str(along),
        "null": null_hypothesis(cohort, tuning.shuffle),
    }
    nodes = {
        "/": xr.Dataset(attrs=attrs),
        "table": _table(cohort, str(along), fits, responses),
        "fits": xr.Dataset(),
    }
    for label, fit in fits.items():
        nodes |= {f"fits/{label}/{path}".rstrip("/"): node for path, node in (fit or {}).items()}
    return xr.DataTree.from_dict(nodes)


def _responses(outcomes: Any, cohort: Cohort) -> dict[str, Response]:
    if isinstance(outcomes, Mapping):
        return {str(name): _outcomes.align(outcome, cohort.samples) for name, outcome in outcomes.items()}
    listed = list(outcomes) if isinstance(outcomes, list | tuple) else [] if outcomes is None else [outcomes]
    responses = [_outcomes.align(outcome, cohort.samples) for outcome in listed]
    if len({outcome.name for outcome in listed}) < len(listed):
        raise DccaError("Two outcomes have the same name. Give them as a dict by name.")
    return {outcome.name: response for outcome, response in zip(listed, responses, strict=True)}


def _selected(fit: Nodes, names: Sequence[str]) -> Counter[str]:
    """How many features with weight lie on each chromosome."""
    counts: Counter[str] = Counter()
    for name in names:
        codes, labels = factorize(fit[name]["chromosome"].values[fit[name]["weight"].values[:, 0] != 0])
        counts.update(dict(zip(labels, np.bincount(codes).tolist(), strict=True)))
    return counts


def _table(
    cohort: Cohort, along: str, fits: Mapping[str, Nodes | None], responses: Mapping[str, Response]
) -> xr.Dataset:
    placed = {
        a.name: a.matrix["chromosome"].values
        for a in cohort.assays
        if a.name != along and "chromosome" in a.matrix.coords
    }
    targets = [
        label
        for label in natural_order(x for column in placed.values() for x in factorize(column)[1])
        if label
    ]
    layout: dict[str, tuple[tuple[str, ...], Any]] = {
        **dict.fromkeys(("p_value", "q_value", "correlation", "cis_share"), ((), np.nan)),
        **dict.fromkeys(("selected_chromosomes", "flag"), ((), "")),
        "bound": (("block",), np.nan),
        "nonzero": (("block",), 0),
        "selected": (("target_chromosome",), 0),
        "association_p_value": (("outcome",), np.nan),
        "association_flag": (("outcome",), ""),
    }
    labels = {
        "chromosome": list(fits),
        "block": cohort.names,
        "target_chromosome": targets,
        "outcome": list(responses),
    }
    columns = {
        name: np.full(
            [len(labels[dim]) for dim in ("chromosome", *dims)], fill, object if fill == "" else None
        )
        for name, (dims, fill) in layout.items()
    }
    for i, (label, fit) in enumerate(fits.items()):
        if fit is None:
            columns["flag"][i] = "constant or missing"
            continue
        counts = _selected(fit, list(placed))
        scores = np.column_stack([fit[name]["score"].values for name in cohort.names])[
            np.argsort(cohort.samples.shown)
        ]
        tests = [
            (np.nan, _REUSED)
            if cohort.response is not None
            else associate(scores, r, cohort.covariates.matrix, cohort.groups)
            for r in responses.values()
        ]
        row = {
            "p_value": fit["/"]["p_value"].item(),
            "correlation": fit["/"]["correlation"].item(),
            "cis_share": counts[label] / counts.total() if counts else np.nan,
            "selected_chromosomes": ", ".join(
                f"{name or 'unplaced'} ({count})" for name, count in counts.most_common()
            ),
            "flag": "" if fit["/"]["converged"].item() else "did not converge",
            "bound": [fit[name]["bound"].item() for name in cohort.names],
            "nonzero": [np.count_nonzero(fit[name]["weight"].values) for name in cohort.names],
            "selected": [counts[target] for target in targets],
            "association_p_value": [p for p, _ in tests],
            "association_flag": [flag for _, flag in tests],
        }
        for name, value in row.items():
            columns[name][i] = value
    columns["q_value"] = q_values(columns["p_value"])
    variables = {name: (("chromosome", *dims), columns[name]) for name, (dims, _) in layout.items()}
    return xr.Dataset(variables, {dim: np.array(values, dtype=object) for dim, values in labels.items()})
