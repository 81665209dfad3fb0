"""Which arms and mutations move genes, given the covariates and each tumour's burden."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcca.analysis._rows import by_chunk
from dcca.analysis.events._carriers import Carried
from dcca.analysis.findings._features import FeatureTest, joined, links_in
from dcca.analysis.findings._patients import Patients
from dcca.engine._run import Run
from dcca.inputs._assay import Assay
from dcca.results._events import UNKNOWN
from dcca.results._nodes import names
from dcca.stats._co_occurrence import burden_terms
from dcca.stats._families import families
from dcca.stats._partial import Partial
from dcca.stats._permutation import q_values

_FEWEST_SAMPLES = 10  # that an event and a block must share
_KEPT = 200  # Simes' rule sees an event's smallest p-values alone, which can only make it more cautious.
_NAMED = 10  # genes in an event's row


def _tests(
    sorts: Sequence[Carried], patients: Patients, in_block: np.ndarray, fdr: float
) -> list[FeatureTest]:
    """Return a test for each sort of event, on the samples that have both its assay and the block."""
    tests = []
    first = 0
    for events in sorts:
        numbers = first + np.arange(len(events.described))
        first += len(numbers)
        shared = in_block & ~np.isnan(events.burden)
        if len(numbers) and shared.sum() >= _FEWEST_SAMPLES:
            calls: Any = np.ma.masked_equal(events.calls[shared], UNKNOWN).astype(np.float64)
            design = np.hstack([patients.covariates[shared], burden_terms(events.burden[shared])])
            model = Partial.each(design, calls.anom(axis=0).filled(0), patients.groups.take(shared))
            tests.append(FeatureTest(model, numbers, most=fdr, samples=shared[in_block]))
    return tests


def _smallest(links: pd.DataFrame) -> pd.DataFrame:
    return links.sort_values("p_value", kind="stable").groupby("finding").head(_KEPT)


def moved_genes(
    run: Run, sorts: Sequence[Carried], blocks: Sequence[Assay], patients: Patients, fdr: float
) -> pd.DataFrame:
    """Return each event's genes, p-value and q-value.

    The q-value is the larger of those over all the events and over the event's own sort. Else the many arms
    that move their own genes would lower the bar for the mutations.
    """
    sizes = np.zeros(sum(len(events.described) for events in sorts), int)
    parts = [joined().assign(block=0, name="")]
    for k, block in enumerate(blocks):
        columns = patients.columns_of(block)
        if not (tests := _tests(sorts, patients, columns >= 0, fdr)):
            continue
        chunks = by_chunk(block.name, block.source(columns[columns >= 0]), np.arange(len(block.matrix)))
        links = joined()
        with run.progress.bar(f"Events against {block.name}", len(chunks)) as advance:
            for found, counts in run.pool.spread(links_in, tests, chunks):
                links = _smallest(joined([links, found]))
                sizes[: len(counts)] += counts
                advance(1)
        features = names(xr.Dataset(coords=block.coordinates()))[links["row"]].astype(str)
        parts.append(links.assign(block=k, name=features.astype(object)))
    links = pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
    p, q, link_q = families(links["p_value"].to_numpy(), links["finding"].to_numpy(), sizes, fdr)
    edges = np.cumsum([len(events.described) for events in sorts])[:-1]
    q = np.maximum(q, np.concatenate([q_values(own) for own in np.split(p, edges)]))
    listed = links[(link_q <= fdr) & (q[links["finding"]] <= fdr)].sort_values(
        ["block", "p_value"], kind="stable"
    )
    listed = listed.drop_duplicates(["finding", "name"]).groupby("finding").head(_NAMED)
    genes = listed.groupby("finding")["name"].agg(", ".join).reindex(range(len(sizes)), fill_value="")
    return pd.DataFrame({"genes": genes.to_numpy(object), "p_value": p, "q_value": q})
