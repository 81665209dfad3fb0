"""The features that loci move in trans: those that the search could not test, and all given the classes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from dcca.analysis._rows import by_chunk
from dcca.analysis.explanation._blocks import Block, Blocks
from dcca.analysis.findings._features import FeatureTest, by_locus, links_in
from dcca.analysis.findings._findings import Finding
from dcca.analysis.findings._patients import Patients
from dcca.engine._run import Run
from dcca.genome._bands import build_attrs
from dcca.inputs._places import Places
from dcca.results._ids import by_id
from dcca.results._loci import gene_blocks
from dcca.results._nodes import Result
from dcca.stats._families import families
from dcca.stats._partial import Partial


class Trans:
    """As in the search, each locus is given the others, their arms, and the feature's own copy number.

    In its tables of links, `locus` is a place among the loci that were tested, and `row` one in a block.
    """

    def __init__(
        self, run: Run, found: Result, loci: Sequence[Finding], blocks: Blocks, patients: Patients
    ) -> None:
        self._run, self._found, self._blocks, self._patients = run, found, blocks, patients
        self._tested = found["tested_in_trans"].values.astype(bool)
        self._loci = [locus for locus, tested in zip(loci, self._tested, strict=True) if tested]
        self._fdr = found.attrs["settings"]["fdr"]

    def _links(self, block: Block, rows: np.ndarray, given: Finding | None) -> pd.DataFrame:
        """Test these rows against all the loci, `given` the classes that one of them follows."""
        if not len(rows):
            return by_locus([])
        scores = np.column_stack([x for locus in self._loci for x in locus.scores.values()])
        has = block.samples & ~np.isnan(scores).all(axis=1)
        arms = np.unique(np.column_stack([locus.design[:, -1] for locus in self._loci]), axis=1)
        design = np.hstack([self._patients.covariates, arms, *([given.indicators()] if given else [])])
        partial = Partial.of(design[has], np.nan_to_num(scores[has]), self._patients.groups.take(has))
        dosage = self._blocks.dosage(self._run, block) if rows[0] < len(block.places) else None
        test = FeatureTest(
            partial,
            np.arange(len(self._loci)),
            most=1 if given else self._fdr,
            samples=has[block.samples],
            own=None if dosage is None else dosage.at,
        )
        chunks = by_chunk(block.name, block.source, rows)
        return by_locus([links for links, _ in self._run.pool.spread(links_in, [test], chunks)])

    def _searched(self, block: Block) -> tuple[pd.DataFrame, np.ndarray]:
        """Return the links in trans that the search listed, and the rows of all the features that it had."""
        if (node := gene_blocks(self._found).get(block.name)) is None:
            return by_locus([]).assign(q_value=0.0), np.zeros(0, int)
        rows = by_id(node, block.described()["feature"], np.arange(node.sizes["feature"]))
        links = pd.DataFrame(
            {key: node[f"link_{key}"].values for key in ("correlation", "p_value", "effect")}
        )
        links["locus"] = pd.Index([x.number for x in self._loci]).get_indexer(node["link_locus"].values)
        links["row"], links["q_value"] = rows[node["link_feature"].values], node["link_q_value"].values
        listed = node["link_selected"].values & ~node["link_cis"].values
        return links[listed & (links["row"] >= 0)], rows[rows >= 0]

    def _added(self, block: Block, rows: np.ndarray) -> pd.DataFrame:
        """Test features that the search did not have. One that has a place near a locus is not in trans."""
        links, found = self._links(block, rows, None), self._found
        columns = (found[key].values for key in ("chromosome", "start", "end"))
        limits = Places.on_axis(self._blocks.layout.labels, *columns)
        start, end = (x[self._tested][links["locus"]] for x in (limits.start, limits.end))
        first, last = (
            np.append(x, -1)[links["row"].clip(upper=len(x))] for x in (block.places.start, block.places.end)
        )
        distance = found.attrs["settings"]["distance"]
        return links[(first < 0) | (last < start - distance) | (first > end + distance)]

    def _p_values_given(self, block: Block, links: pd.DataFrame) -> np.ndarray:
        """Test the listed links again. Loci that follow the same columns share a model."""
        p, sharing = links["p_value"].to_numpy().copy(), dict[frozenset[str], list[int]]()
        for place, locus in enumerate(self._loci):
            if locus.classes or self._patients.further:
                sharing.setdefault(frozenset(locus.classes), []).append(place)
        for places in sharing.values():
            own = links["locus"].isin(places).to_numpy()
            again = self._links(block, np.unique(links["row"][own]), self._loci[places[0]])
            p[own] = links.loc[own, ["locus", "row"]].merge(again, how="left")["p_value"].fillna(1)
        return p

    def _q_values(self, links: pd.DataFrame, column: str, features: int) -> np.ndarray:
        sizes = np.full(len(self._loci), features)
        return families(links[column].to_numpy(float), links["locus"].to_numpy(int), sizes, self._fdr)[2]

    def nodes(self) -> dict[str, xr.Dataset]:
        """Return each block's links. Those that were added here are a family of tests by themselves."""
        blocks = self._blocks.genes if self._loci else []
        if not blocks:
            return {}
        searched, added, counts = [], [], np.zeros(2, int)
        with self._run.progress.bar("Features in trans", 2 * len(blocks)) as advance:
            for block in blocks:
                listed, rows = self._searched(block)
                others = np.setdiff1d(np.arange(len(block.matrix)), rows)
                searched.append(listed.assign(block=block.name, added=False))
                added.append(self._added(block, others).assign(block=block.name, added=True))
                counts += len(rows), len(others)
                advance(1)
            new = pd.concat(added, ignore_index=True)
            new["q_value"] = self._q_values(new, "p_value", counts[1])
            new = new[new["q_value"] <= self._fdr].sort_values(["locus", "p_value"])
            links = pd.concat([*searched, new], ignore_index=True).assign(p_given=1.0, q_value_given=1.0)
            for block in blocks:
                own = links["block"] == block.name
                links.loc[own, "p_given"] = self._p_values_given(block, links[own])
                advance(1)
        for own, count in zip((~links["added"], links["added"]), counts, strict=True):
            links.loc[own, "q_value_given"] = self._q_values(links[own], "p_given", count)
        adjusted = np.array([bool(locus.classes or self._patients.further) for locus in self._loci])[
            links["locus"]
        ]
        links["q_value_given"] = links["q_value_given"].where(adjusted, links["q_value"])
        links["locus"] = np.array([locus.number for locus in self._loci])[links["locus"]]
        return {block.name: _node(block, links[links["block"] == block.name]) for block in blocks}


def _node(block: Block, links: pd.DataFrame) -> xr.Dataset:
    """Lay the links out as a result of `loci` does, so that `select` can cut them."""
    rows, feature = np.unique(links["row"].to_numpy(int), return_inverse=True)
    described = block.described().isel(feature=rows)
    kept = {"feature", "symbol", "chromosome", "position", "end"}
    columns = {key: links[key].to_numpy() for key in ("locus", "effect", "correlation", "p_value", "q_value")}
    columns |= {"q_value_given": links["q_value_given"].to_numpy(), "added": links["added"].to_numpy(bool)}
    columns |= {"feature": feature, "cis": np.zeros(len(links), bool), "selected": np.ones(len(links), bool)}
    node = described.drop_vars(set(described.coords) - kept).assign_attrs(build_attrs(block.matrix))
    return node.assign({f"link_{key}": ("link", values) for key, values in columns.items()})


def counts_in_trans(found: Result, nodes: Mapping[str, xr.Dataset]) -> dict[str, dict[str, int]]:
    """Count each tested locus's links now, so that the counts stay true when `select` cuts the features."""
    if not nodes:
        return {}
    locus, added, q = (
        np.concatenate([node[f"link_{key}"].values for node in nodes.values()])
        for key in ("locus", "added", "q_value_given")
    )
    left = q <= found.attrs["settings"]["fdr"]
    counted = {"in_trans_given": left & ~added, "added_in_trans": added, "added_in_trans_given": left & added}
    return {
        str(number): {name: int(np.sum(marks & (locus == number))) for name, marks in counted.items()}
        for number in found["locus"].values[found["tested_in_trans"].values]
    }
