"""Gene sets against findings, in one pass over a block."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.sparse import csc_array, csr_array, vstack

from dcca.analysis._rows import Rows, by_chunk
from dcca.analysis.explanation._blocks import Block, Dosage
from dcca.analysis.explanation._members import Members
from dcca.analysis.findings._features import slabs
from dcca.analysis.findings._findings import Finding
from dcca.analysis.findings._patients import Patients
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


def memory_needed(sets: int, members: int, block: Block, findings: int) -> tuple[float, float]:
    """Return the bytes of one task, and those that are kept meanwhile. The sets have `members` in all."""
    sums = 2 * 4 * (sets + 1) * len(block.columns)
    kept = sums + findings * (_TEST_BYTES * sets + _GENE_BYTES * len(block.matrix))
    return 1.5 * sums, kept + 4 * BATCH + 40 * members


@dataclass(frozen=True)
class _Pass:
    members: csc_array  # sets x features, and a last row that holds every feature
    scores: Scores  # each finding as it is, and then each given its classes if it has any
    plain: Scores  # only the first of those
    dosage: Dosage | None
    covariates: np.ndarray  # an orthonormal basis of those that all the findings share, and of dosage's level

    def beyond_dosage(self, rows: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        """Take out what follows each gene's own copy number, given the covariates.

        Ranks level off in an amplicon, so the log ratio is clipped. They are not linear in it elsewhere
        either, and what a line leaves is enough for the genes of a gained arm to pass. So the arm's level
        gets a slope of its own.
        """
        assert self.dosage is not None
        given = ranks, self.dosage.at(rows).clip(-_MOST_DOSAGE, _MOST_DOSAGE), self.dosage.of_arm(rows)
        singles = (x.astype(np.float32, copy=False) for x in given)
        ranks, own, arm = (x - x @ self.covariates @ self.covariates.T for x in singles)
        return _without(_without(ranks, own), _without(arm, own))


def _without(values: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Regress each row of `own` out of the same row of `values`."""
    squares = np.einsum("ij,ij->i", own, own)
    return (
        values
        - own * (np.einsum("ij,ij->i", own, values) / np.where(squares > 1e-6, squares, np.inf))[:, None]
    )


def _read(shared: _Pass, chunk: Rows) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """Return which genes vary, their correlations, and the sets' sums as they are and beyond dosage."""
    ranks = np.vstack([slab.ranks.astype(np.float32) for slab in slabs(chunk)])
    views, correlations = [ranks], [shared.scores.correlations(ranks)]
    if shared.dosage is not None:
        views.append(shared.beyond_dosage(chunk.rows, ranks))
        correlations.append(shared.plain.correlations(views[-1]))
    members = shared.members[:, chunk.rows[0] : chunk.rows[-1] + 1].tocsr()
    return np.count_nonzero(ranks, axis=1) > 0, np.hstack(correlations), [members @ view for view in views]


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


def _effects(shared: _Pass, sums: list[np.ndarray], varies: np.ndarray) -> np.ndarray:
    """Correlate each set's mean, less that of all the genes, with the scores; and then beyond dosage."""
    counts = np.maximum(shared.members @ varies, 1).astype(np.float32)[:, None]
    means = [np.divide(total, counts, out=total) for total in sums]
    effects = [shared.scores.correlations(means[0][:-1] - means[0][-1])]
    for beyond in means[1:]:
        # Where a gene's dosage is the score itself, the regression takes out what all genes share with the
        # score too. The set would then differ from the rest by that, so its own mean must follow as well.
        own, less = (shared.plain.correlations(x) for x in (beyond[:-1], beyond[:-1] - beyond[-1]))
        effects.append(np.where(own * less > 0, np.where(abs(own) < abs(less), own, less), 0))
    return np.hstack(effects)


def _leading(block: Block, varies: np.ndarray, members: csr_array, r: np.ndarray, effect: np.ndarray) -> Any:
    """Return the variables that name each set's leading genes. The arrays hold only the genes that vary."""
    arrays = members.indptr.astype(np.int64), members.indices.astype(np.int64)
    first = leading(*arrays, *(np.ascontiguousarray(x, np.float32) for x in (r, np.sign(effect))), _LEADING)
    used = np.bincount(first[first >= 0], minlength=len(r)) > 0
    return {
        "leading": (("set", "finding", "rank"), np.r_[np.cumsum(used) - 1, -1].astype(np.int32)[first]),
        "member_name": ("member", names(block.described())[varies][used].astype(str).astype(object)),
    }


def tested(
    run: Run,
    block: Block,
    members: Members,
    findings: Sequence[Finding],
    patients: Patients,
    dosage: Dosage | None,
) -> xr.Dataset:
    """Return each set's effect and p-value for each finding, in each of the `VIEWS`."""
    has, count = block.samples, len(findings)
    given = [i for i, finding in enumerate(findings) if finding.classes]
    scores = np.column_stack([finding.score(without=block.name)[has] for finding in findings])
    designs = [finding.design_for_genes[has] for finding in findings]
    designs += [np.hstack([findings[i].design_for_genes, findings[i].indicators()])[has] for i in given]
    groups, by_feature = patients.groups.take(has), members.by_feature()
    # Genes and scores may follow the log ratios as stored, or those against each sample's median.
    level = np.zeros(len(scores)) if dosage is None else dosage.level.round(6)
    shared = _Pass(
        vstack([by_feature, csr_array(np.ones((1, len(block.matrix)), np.float32))], format="csc"),
        Scores.of(np.hstack([scores, scores[:, given]]), designs, groups),
        Scores.of(scores, designs[:count], groups),
        dosage,
        span(np.column_stack([patients.covariates[has], level]), np.ones(len(scores)))[0].astype(np.float32),
    )
    varies, r, sums = _gathered(run, block, shared)

    # The columns hold every finding as it is, then some given their classes, and then all beyond dosage.
    kept = (sizes := members.sizes(varies)) >= FEWEST_GENES
    effect, on_ring, r = _effects(shared, sums, varies)[kept], by_feature[kept][:, varies], r[varies]
    worth = np.array([finding.worth for finding in findings])
    freedom = np.r_[shared.scores.freedom, shared.plain.freedom] * np.r_[worth, worth[given], worth]
    p = p_values(effect, freedom[: effect.shape[1]], over_genome(on_ring, r) if kept.any() else effect)
    with_classes = np.arange(count)
    with_classes[given] = count + np.arange(len(given))
    columns = {"": np.arange(count), "_given": with_classes}
    if dosage is not None:
        columns["_beyond_dosage"] = count + len(given) + np.arange(count)

    variables = {"size": ("set", sizes[kept])} | _leading(
        block, varies, on_ring, r[:, :count], effect[:, :count]
    )
    for view, at in columns.items():
        variables[f"effect{view}"] = ("set", "finding"), np.where(np.isnan(p[:, at]), np.nan, effect[:, at])
        variables[f"p_value{view}"] = ("set", "finding"), p[:, at]
    labels = {"set": members.names[kept], "finding": np.array([x.label for x in findings], object)}
    return xr.Dataset(variables, labels, {"placed": bool(len(block.places))})


def add_q_values(nodes: Sequence[xr.Dataset]) -> None:
    """Correct each finding's p-values for its sets in all the blocks together (Benjamini-Hochberg)."""
    for view in VIEWS:
        if own := [node for node in nodes if f"p_value{view}" in node]:
            p = np.vstack([node[f"p_value{view}"].values for node in own])
            q = np.column_stack([q_values(column) for column in p.T])
            edges = np.cumsum([node.sizes["set"] for node in own])[:-1]
            for node, part in zip(own, np.split(q, edges), strict=True):
                node[f"q_value{view}"] = ("set", "finding"), part
