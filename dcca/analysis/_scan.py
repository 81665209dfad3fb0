"""`scan`: tune the other blocks against each chromosome of one."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from dcca._errors import DccaError
from dcca.analysis import _outcomes
from dcca.analysis._association import associate
from dcca.analysis._blocks import as_assays
from dcca.analysis._outcomes import Outcome
from dcca.analysis._penalties import Fused, Penalties
from dcca.analysis._provenance import attributes, open_checkpoint
from dcca.analysis._setup import ConstantBlock, Setup
from dcca.analysis._tune import Search, tuned
from dcca.cluster._runner import Runner
from dcca.genome._labels import factorize, natural_order
from dcca.solver._response import Response

_REUSED = "supervised fit: use evaluate"
Nodes = dict[str, xr.Dataset]


def with_default(penalty: Penalties, along: Any) -> Penalties:
    """The block that is cut by chromosome gets `Fused(0.5)` unless it is given a penalty."""
    if along is None or not (penalty is None or isinstance(penalty, Mapping)):
        return penalty
    return {str(along): Fused(0.5), **{str(name): value for name, value in (penalty or {}).items()}}


def scan(
    blocks: Mapping[Any, Any],
    *,
    along: str,
    penalty: Penalties = None,
    outcomes: Outcome | Sequence[Outcome] | Mapping[str, Outcome] = (),
    permutations: int = 99,
    criterion: Literal["permutation", "cv"] = "permutation",
    folds: int = 5,
    sweeps: int = 3,
    shuffle: str | Sequence[str] | None = None,
    seed: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    outcome: Outcome | None = None,
    keep: float = 0.2,
    max_sweeps: int = 100,
    client: Any = None,
    memory: str | int | None = None,
    progress: bool = False,
) -> xr.DataTree:
    """`tune` once for each chromosome of the block `along`, against the whole of the other blocks.

    ``result["table"]`` has a row for each chromosome, and ``result["fits/8"]`` is chromosome 8's own result.
    By default `along` has ``Fused(0.5)`` and the others ``Lasso()``. Each of `outcomes` is tested for
    association with the scores; `outcome` instead supervises the fits. The rest is as in `tune`.
    """
    setup = Setup(as_assays(blocks), with_default(penalty, along), outcome, keep)
    counts = {"permutations": permutations, "folds": folds, "sweeps": sweeps, "seed": seed}
    search = Search.of(
        setup, criterion=criterion, shuffle=shuffle, components=1, max_sweeps=max_sweeps, **counts
    )
    responses, parts = _responses(outcomes, setup), dict(setup.by_chromosome(along))
    fits: dict[str, Nodes | None] = dict.fromkeys(parts)
    with Runner(client, memory, progress) as runner:
        search.plan(max(parts.values(), key=lambda part: sum(r.source.nbytes for r in part.recipes)), runner)
        kept = open_checkpoint(checkpoint, "scan", setup, runner, {**search.identity, "along": str(along)})
        with runner.progress.bar("Chromosomes", len(parts)) as advance:
            for label, part in parts.items():
                try:
                    fits[label] = tuned(
                        part, search, search.plan(part, runner), runner, kept, f"chromosome {label} "
                    )
                except ConstantBlock as error:
                    if error.block != str(along):
                        raise
                setup.notes += part.notes
                runner.release()
                advance(1)
    attrs = {
        **attributes("scan", setup, search.settings, seed),
        "along": str(along),
        "null": search.null(setup),
    }
    nodes = {
        "/": xr.Dataset(attrs=attrs),
        "table": _table(setup, str(along), fits, responses),
        "fits": xr.Dataset(),
    }
    for label, fit in fits.items():
        nodes |= {f"fits/{label}/{path}".rstrip("/"): node for path, node in (fit or {}).items()}
    return xr.DataTree.from_dict(nodes)


def _responses(outcomes: Any, setup: Setup) -> dict[str, Response]:
    if isinstance(outcomes, Mapping):
        return {str(name): _outcomes.align(outcome, setup.samples) for name, outcome in outcomes.items()}
    listed = list(outcomes) if isinstance(outcomes, list | tuple) else [] if outcomes is None else [outcomes]
    responses = [_outcomes.align(outcome, setup.samples) for outcome in listed]
    if len({outcome.name for outcome in listed}) < len(listed):
        raise DccaError("Two outcomes have the same name. Give them as a dict by name.")
    return {outcome.name: response for outcome, response in zip(listed, responses, strict=True)}


def q_values(p: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's, over the tests that were made."""
    from scipy.stats import false_discovery_control

    q, made = np.full(len(p), np.nan), ~np.isnan(p)
    if made.any():
        q[made] = false_discovery_control(p[made])
    return q


def _selected(fit: Nodes, names: Sequence[str]) -> Counter[str]:
    """How many features with weight lie on each chromosome."""
    counts: Counter[str] = Counter()
    for name in names:
        codes, labels = factorize(fit[name]["chromosome"].values[fit[name]["weight"].values[:, 0] != 0])
        counts.update(dict(zip(labels, np.bincount(codes).tolist(), strict=True)))
    return counts


def _table(
    setup: Setup, along: str, fits: Mapping[str, Nodes | None], responses: Mapping[str, Response]
) -> xr.Dataset:
    placed = {
        a.name: a.matrix["chromosome"].values
        for a in setup.assays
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
        "block": setup.names,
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
        scores = np.column_stack([fit[name]["score"].values for name in setup.names])[
            np.argsort(setup.samples.shown)
        ]
        tests = [
            (np.nan, _REUSED) if setup.response is not None else associate(scores, r)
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
            "bound": [fit[name]["bound"].item() for name in setup.names],
            "nonzero": [np.count_nonzero(fit[name]["weight"].values) for name in setup.names],
            "selected": [counts[target] for target in targets],
            "association_p_value": [p for p, _ in tests],
            "association_flag": [flag for _, flag in tests],
        }
        for name, value in row.items():
            columns[name][i] = value
    columns["q_value"] = q_values(columns["p_value"])
    variables = {name: (("chromosome", *dims), columns[name]) for name, (dims, _) in layout.items()}
    return xr.Dataset(variables, {dim: np.array(values, dtype=object) for dim, values in labels.items()})
