"""`loci`: the focal gains and losses that recur, and the genes that each one moves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import xarray as xr

from dcca.analysis._clinical import clinical_of
from dcca.analysis.loci._result import loci_nodes
from dcca.analysis.loci._search import LocusSearch
from dcca.analysis.loci._settings import Settings
from dcca.engine._run import Path, Run
from dcca.inputs._outcomes import Outcome


def loci(
    blocks: Mapping[Any, Any],
    *,
    along: str,
    covariates: Any = None,
    factors: str | Sequence[str] = (),
    strata: Any = None,
    groups: Any = None,
    outcome: Outcome | None = None,
    two_sided: str | Sequence[str] | None = None,
    scale: Literal["log", "linear"] | None = None,
    alpha: float = 0.05,
    fdr: float = 0.05,
    min_change: float = 0.1,
    distance: int = 1_000_000,
    permutations: int = 199,
    clinical: Any = None,
    seed: int = 0,
    checkpoint: Path = None,
    client: Any = None,
    memory: str | int | None = None,
    progress: bool = False,
) -> xr.DataTree:
    """Find the focal gains and losses that recur, with narrow limits, and the genes that each one moves.

    `dcca.regions` lists the loci, strongest first, and `dcca.features` their genes. ``found[along]["score"]``
    is each sample's log ratio at each locus, less that of its arm. Every block needs positions. Arguments not
    listed here are as in `discover`.

    Parameters
    ----------
    along
        The block of copy number: segments, raw probes or clones, as log ratios or absolute numbers.
    groups
        Each sample's patient, who then counts once in recurrence, among the carriers, and in every test.
    outcome
        Each locus's score is tested against it, given the covariates and the arm.
    two_sided
        The blocks whose features may fall with a gain nearby. By default, those named like methylation.
    scale
        Whether `along` holds log2 ratios, or copies or plain ratios. By default it is what `ingest` was told,
        or else it is worked out from the values. The result's summary says which was taken.
    alpha
        The chance of any false locus, were the events placed at random.
    fdr
        The expected share of false loci among those that move genes, and of false genes in their lists.
    min_change
        The least log ratio, against both the arm and the genome, that counts as a gain or a loss.
    distance
        Base pairs from a locus's limits within which a gene is in cis. Every other gene is in trans.

    Returns
    -------
    xarray.DataTree
        A result with a row for each `locus`. ``dcca.table(result, "loci")`` lists them, ``"genes"`` the
        genes that follow them, ``"arms"`` the arms' gains and losses, and ``"calls"`` who has what.

    Examples
    --------
    >>> found = dcca.loci({"expr": study["expr"], "cn": study["cn"]}, along="cn")
    >>> dcca.table(found, "loci")[["band", "kind", "carriers", "genes"]]
    """
    settings = Settings.of(alpha, fdr, min_change, distance, permutations)
    given = {"covariates": covariates, "factors": factors, "strata": strata, "outcome": outcome}
    search = LocusSearch(
        blocks, along, settings, two_sided, clinical_of(blocks, clinical), scale, groups=groups, **given
    )
    with Run(client, memory, progress, seed, checkpoint) as run:
        search.admit(run)
        run.resume("loci", search.cohort, search.identity())
        return xr.DataTree.from_dict(loci_nodes(run, search, search.find(run)))
