"""Who carries each locus, each change of an arm, and each mutated gene."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from dcca.analysis._rows import Rows, by_chunk
from dcca.analysis.findings._patients import Patients
from dcca.datatypes._variants import fewest_carriers
from dcca.engine._run import Run
from dcca.genome._labels import has_places
from dcca.inputs._assay import Assay
from dcca.results._events import UNKNOWN
from dcca.results._loci import event_names
from dcca.results._nodes import names
from dcca.results._sorts import ARM, LOCUS, MUTATION, Sort


@dataclass(frozen=True)
class Carried:
    """The events of one sort."""

    sort: Sort
    described: pd.DataFrame  # a row for each: feature (its name), sign, chromosome, position and end
    calls: np.ndarray  # samples x events: 1, 0 or UNKNOWN
    burden: np.ndarray  # each sample's count of all such changes, also the rare ones; NaN without the assay

    def recurrent(self, patients: Patients) -> Carried:
        """Keep the events with enough carriers, the commonest first."""
        carriers = patients.count(self.calls == 1)
        kept = np.flatnonzero(carriers >= fewest_carriers(int(patients.count(~np.isnan(self.burden)))))
        kept = kept[np.argsort(-carriers[kept], kind="stable")]
        described = self.described.iloc[kept].reset_index(drop=True)
        return Carried(self.sort, described, self.calls[:, kept], self.burden)


def _calls(carries: np.ndarray, unknown: np.ndarray) -> np.ndarray:
    return np.where(unknown, np.int8(UNKNOWN), carries.astype(np.int8))


def loci(root: xr.Dataset, copies: xr.Dataset, patients: Patients) -> Carried:
    """Their burden is the count of focal gains and losses, recurrent or not."""
    described = pd.DataFrame(
        {
            "feature": event_names(root, copies.attrs.get("genome")),
            "sign": np.where(root["direction"].values == "gain", 1, -1),
            "chromosome": root["chromosome"].values,
            "position": root["start"].values,
            "end": root["end"].values,
        }
    )
    calls = _calls(patients.placed(copies["carrier"]) == 1, np.isnan(patients.placed(copies["score"])))
    return Carried(LOCUS, described, calls, patients.placed(copies["focal_changes"]))


def arms(copies: xr.Dataset, patients: Patients) -> Carried:
    """Without a genome build, the arms are whole chromosomes."""
    stored = {"feature": "name", "chromosome": "chromosome", "position": "start", "end": "end"}
    places = pd.DataFrame({key: copies[f"arm_{name}"].values for key, name in stored.items()})
    named = places["feature"].mask(places["feature"] == places["chromosome"], "chr" + places["feature"])
    gains = places.assign(feature=named + " gain", sign=1)
    losses = places.assign(feature=named + " loss", sign=-1)
    change = patients.placed(copies["arm_call"])
    calls = _calls(np.hstack([change > 0, change < 0]), np.tile(np.isnan(change), 2))
    burden = np.where(np.isnan(change).all(axis=1), np.nan, np.sum(calls == 1, axis=1))
    return Carried(ARM, pd.concat([gains, losses], ignore_index=True), calls, burden).recurrent(patients)


def _mutated(fewest: int, chunk: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the rows that may have enough carriers, their calls, and each sample's count over all rows."""
    values = chunk.read()
    mutated = values > 0.5
    common = mutated.sum(axis=1) >= fewest
    return chunk.rows[common], _calls(mutated[common], np.isnan(values[common])), mutated.sum(axis=0)


def _genes(assay: Assay, rows: np.ndarray) -> pd.DataFrame:
    genes = xr.Dataset(coords=assay.coordinates()).isel(feature=rows)
    symbols = pd.Series(names(genes).astype(str), dtype=object)
    described = pd.DataFrame(
        {"feature": symbols.mask(symbols.duplicated(keep=False), genes["feature"].values.astype(str))}
    )
    if not has_places(assay.matrix):
        return described.assign(sign=0, chromosome="", position=0, end=0)
    start = genes["position"].values
    end = np.fmax(genes["end"].values, start) if "end" in genes.coords else start
    return described.assign(
        sign=0,
        chromosome=np.where(np.isnan(start), "", genes["chromosome"].values.astype(str)).astype(object),
        position=np.nan_to_num(start).astype(np.int64),
        end=np.nan_to_num(end).astype(np.int64),
    )


def mutations(run: Run, assay: Assay, patients: Patients) -> Carried:
    """A sample that the assay lacks is unknown, and never wild type."""
    columns = patients.columns_of(assay)
    sequenced = (columns >= 0) & assay.valued()[columns]
    source = assay.source(np.where(sequenced, columns, -1)).as_stored()
    chunks = by_chunk(assay.name, source, np.arange(len(assay.matrix)))
    fewest = fewest_carriers(int(patients.count(sequenced)))
    rows, calls, counts = zip(*run.pool.spread(_mutated, fewest, chunks), strict=True)
    burden = np.where(sequenced, np.sum(counts, axis=0), np.nan)
    every = Carried(MUTATION, _genes(assay, np.concatenate(rows)), np.vstack(calls).T, burden)
    return every.recurrent(patients)
