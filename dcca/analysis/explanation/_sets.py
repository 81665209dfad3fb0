"""Gene sets against findings, in one pass over a block."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.sparse import csc_array, vstack

from dcca.analysis._rows import Rows, by_chunk
from dcca.analysis.explanation._blocks import Block, Dosage, slabs
from dcca.analysis.explanation._findings import Finding, Patients
from dcca.analysis.explanation._members import Members
from dcca.engine._run import Run
from dcca.kernels._sets import leading
from dcca.results._explained import FEWEST_GENES, VIEWS
from dcca.results._nodes import names
from dcca.solver.replicates._span import span
from dcca.stats._gene_sets import BATCH, Scores, over_genome, p_values
from dcca.stats._permutation import q_values

_LEADING = 8  # genes that are named for each set
_MOST_DOSAGE = 1  # expression follows the log ratio no further than this
_TEST_BYTES = 200  # for each set and finding: the three views' figures, their temporaries, the leading genes
_GENE_BYTES = 100  # for each feature and finding: the three correlations, and their spectra


def memory_needed(members: Members, block: Block, findings: int) -> tuple[float, float]:
    """Return the bytes of one task, and those that are kept meanwhile."""
    sums = 2 * 4 * (len(members.names) + 1) * len(block.columns)
    kept = sums + findings * (_TEST_BYTES * len(members.names) + _GENE_BYTES * len(block.matrix))
    return 1.5 * sums, kept + 4 * BATCH + 40 * members.genes.nnz


@dataclass(frozen=True)
class _Pass:
    members: csc_array  # sets x features, and a last row that holds every feature
    scores: Scores  # each finding as it is, and then each given its classes if it has any
    plain: Scores  # only the first of those
    dosage: Dosage | None
    covariates: np.ndarray  # an orthonormal basis of those that all the findings share

    def beyond_dosage(self, rows: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        """Take out what follows each gene's own copy number, given the covariates."""
        assert self.dosage is not None
        own = self.dosage.at(rows).clip(-_MOST_DOSAGE, _MOST_DOSAGE).astype(np.float32)
        own -= own @ self.covariates @ self.covariates.T
        squares = np.einsum("ij,ij->i", own, own)
        slope = np.einsum("ij,ij->i", own, ranks) / np.where(squares > 1e-6, squares, np.inf)
        return ranks - slope[:, None] * own


def _read(shared: _Pass, chunk: Rows) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """Return which genes vary, their correlations, and the sets' sums as they are and beyond dosage."""
    ranks = np.vstack([ranks for *_, ranks in slabs(chunk)], dtype=np.float32)
    views, correlations = [ranks], [shared.scores.correlations(ranks)]
    if shared.dosage is not None:
        views.append(shared.beyond_dosage(chunk.rows, ranks))
        correlations.append(shared.plain.correlations(views[-1]))
    members = shared.members[:, chunk.rows[0] : chunk.rows[-1] + 1].tocsr()
    return ranks.any(axis=1), np.hstack(correlations), [members @ view for view in views]


def _gathered(run: Run, block: Block, shared: _Pass) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    chunks = by_chunk(block.name, block.source, np.arange(len(block.matrix)))
    parts, sums = [], list[np.ndarray]()
    with run.progress.bar(f"Gene sets in {block.name}", len(chunks)) as advance:
        # A few chunks go at a time, since each answer holds sums for every set.
        for first in range(0, len(chunks), step := run.pool.slots):
            for varies, correlations, own in run.pool.spread(_read, shared, chunks[first : first + step]):
                parts.append((varies, correlations))
                sums = [np.add(x, y, out=x) for x, y in zip(sums, own, strict=True)] if sums else own
                advance(1)
    varies, correlations = (np.concatenate(each) for each in zip(*parts, strict=True))
    return varies, correlations, sums


def _with_all(members: csc_array) -> csc_array:
    return vstack([members, csc_array(np.ones((1, members.shape[1]), np.float32))], format="csc")


def tested(
    run: Run,
    block: Block,
    members: Members,
    findings: Sequence[Finding],
    patients: Patients,
    dosage: Dosage | None,
    worth: np.ndarray,
) -> xr.Dataset:
    """Return each set's effect and p-value for each finding, in each of the `VIEWS`.

    `worth` is the share of its samples that each finding's score counts for.
    """
    has, count = block.samples, len(findings)
    given = [i for i, finding in enumerate(findings) if finding.classes]
    scores = np.column_stack([finding.score(without=block.name)[has] for finding in findings])
    designs = [finding.design[has] for finding in findings]
    designs += [np.hstack([findings[i].design, findings[i].indicators()])[has] for i in given]
    groups, by_feature = patients.groups.take(has), members.by_feature()
    shared = _Pass(
        _with_all(by_feature),
        Scores.of(np.hstack([scores, scores[:, given]]), designs, groups),
        Scores.of(scores, designs[:count], groups),
        dosage,
        span(patients.covariates[has], np.ones(len(scores)))[0].astype(np.float32),
    )
    varies, correlations, sums = _gathered(run, block, shared)

    counts, effects = np.maximum(shared.members @ varies, 1).astype(np.float32), []
    for total, against in zip(sums, (shared.scores, shared.plain), strict=False):
        total /= counts[:, None]
        total -= total[-1].copy()  # each set's mean, less that of all the genes
        effects.append(against.correlations(total[:-1]))
    kept = (sizes := members.sizes(varies)) >= FEWEST_GENES
    effect, on_ring = np.hstack(effects)[kept], by_feature[kept][:, np.flatnonzero(varies)]
    freedom = np.r_[shared.scores.freedom * np.r_[worth, worth[given]], shared.plain.freedom * worth]
    freedom, z = freedom[: effect.shape[1]], np.zeros(effect.shape)
    if kept.any():
        z = over_genome(on_ring, correlations[varies])
    p = p_values(effect, freedom, z)

    node = xr.Dataset(
        {"size": ("set", sizes[kept])},
        {"set": members.names[kept], "finding": np.array([finding.label for finding in findings], object)},
        {"matched": members.matched, "placed": bool(len(block.places))},
    )
    with_classes = np.arange(count)
    with_classes[given] = count + np.arange(len(given))
    places = np.arange(count), count + len(given) + np.arange(count), with_classes
    for view, at in zip(VIEWS, places, strict=True):
        if at[0] < p.shape[1]:  # without copy number there is no view beyond dosage
            node[f"effect{view}"] = ("set", "finding"), np.where(np.isnan(p[:, at]), np.nan, effect[:, at])
            node[f"p_value{view}"] = ("set", "finding"), p[:, at]
    arrays = on_ring.indptr.astype(np.int64), on_ring.indices.astype(np.int64)
    own = (np.ascontiguousarray(x[:, :count], np.float32) for x in (correlations[varies], np.sign(effect)))
    first = leading(*arrays, *own, _LEADING)
    used = np.bincount(first[first >= 0], minlength=varies.sum()) > 0
    node["leading"] = ("set", "finding", "rank"), np.r_[np.cumsum(used) - 1, -1].astype(np.int32)[first]
    node["member_name"] = "member", names(block.described())[varies][used].astype(str).astype(object)
    return node


def add_q_values(nodes: Sequence[xr.Dataset]) -> None:
    """Correct each finding's p-values for its sets in all the blocks together (Benjamini-Hochberg)."""
    for view in VIEWS:
        if own := [node for node in nodes if f"p_value{view}" in node]:
            p = np.vstack([node[f"p_value{view}"].values for node in own])
            q = np.column_stack([q_values(column) for column in p.T])
            edges = np.cumsum([node.sizes["set"] for node in own])[:-1]
            for node, part in zip(own, np.split(q, edges), strict=True):
                node[f"q_value{view}"] = ("set", "finding"), part
