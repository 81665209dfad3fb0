"""Mutation Annotation Format: a row for each mutation, which becomes a table of genes by samples."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from dcca._checks import some
from dcca._errors import DccaError
from dcca._spelling import respellings
from dcca.datatypes._variants import Mutation
from dcca.genome._labels import normalize
from dcca.io.readers._cells import MISSING, Numbers
from dcca.io.readers._columns import PlaceColumns, base_pairs
from dcca.io.readers._consequences import changes_protein
from dcca.io.readers._model import BATCH_VALUES, Options, Reading
from dcca.io.readers._names import find, plain
from dcca.io.readers._table import Table

MAF = "MAF"
_COLUMNS = {"gene": "hugosymbol", "sample": "tumorsamplebarcode", "effect": "variantclassification"}
_STATUSES = {"validation": "validationstatus", "status": "mutationstatus", "filter": "filter"}
_NOT_CALLED = ["wildtype", "uncalled", "notcalled", "reference"]
# A caller's reasons for rejecting a call. Published cohorts keep calls with other remarks, such as wga.
_REJECTED = (
    "reject|fail|lowqual|lowevs|lowdepth|weakevidence|tlod|germline|artifact|altalleleinnormal|contamination"
    "|basequal|mapqual|strandbias|slippage|orientation|clusteredevents"
)
_SEQUENCED = re.compile(r"#\s*sequenced_samples\s*:(.*)", re.IGNORECASE)  # cBioPortal's


def is_maf(table: Table) -> bool:
    return set(_COLUMNS.values()) <= set(map(plain, table.header[:300]))


def read_mutations(table: Table) -> pd.DataFrame:
    """The columns gene, sample and effect, and those of the place and the statuses that the file has."""
    if table.options.value_column is not None:
        raise DccaError(f"{table.name} is a MAF file, so --value-column does not apply. Leave it out.")
    places = PlaceColumns.of(table)
    wanted = {key: find(table.header, [name]) or 0 for key, name in _COLUMNS.items()}
    wanted |= places.named() if None not in (places.chromosome, places.position) else {}
    wanted |= {key: i for key, name in _STATUSES.items() if (i := find(table.header, [name])) is not None}
    parts = [pd.DataFrame(columns=list(_COLUMNS))]
    for batch in table.batches(list(wanted.values()), [], Numbers()):
        part = pd.DataFrame(
            {
                key: base_pairs(table, cells, batch.lines, i, Numbers()) if i in places.numeric else cells
                for (key, i), cells in zip(wanted.items(), batch.text, strict=True)
            }
        )
        if (nameless := part["sample"].isin(MISSING)).any():
            line = batch.lines[nameless.argmax()]
            raise DccaError(f"{table.where(line, wanted['sample'])}: the mutation has no sample. Name it.")
        parts.append(part)
    return pd.concat(parts[1:] or parts, ignore_index=True)


def sequenced_samples(table: Table) -> list[str]:
    """The samples that a comment lists, so that those without a mutation are known too."""
    comments = (row.cells for row in table.opening if row.line < table.header_line)
    matches = (_SEQUENCED.match(" ".join(cells)) for cells in comments)
    return [name for match in matches if match for name in match[1].replace(",", " ").split()]


def _genes(counted: pd.DataFrame) -> pa.Table:
    """Each gene spans its mutations, unless they lie on several chromosomes."""
    columns = {"feature": counted["gene"].unique()}
    if "chromosome" in counted:
        groups = counted.assign(chromosome=counted["chromosome"].map(normalize)).groupby("gene", sort=False)
        columns["chromosome"] = groups["chromosome"].first().where(groups["chromosome"].nunique() == 1, "")
        columns["position"] = groups["position"].min()
        columns["end"] = groups["end" if "end" in counted else "position"].max()
    return pa.table({key: np.asarray(values) for key, values in columns.items()})


def _status(mutations: pd.DataFrame, key: str) -> pd.Series:
    """One of the optional columns, as plain words. It is empty where a file lacks it."""
    words = mutations.get(key, pd.Series("", mutations.index)).fillna("")
    return words.map({word: plain(word) for word in words.unique()})


def _refuted(mutations: pd.DataFrame) -> pd.Series:
    """Mark the calls that were not made, or that a second look did not confirm."""
    status = _status(mutations, "status")
    refuted = _status(mutations, "validation").isin(["invalid", "wildtype"]) | status.isin(_NOT_CALLED)
    refuted |= _status(mutations, "filter").str.contains(_REJECTED)
    # A column that says None throughout is one that a script left unfilled.
    return refuted if (status == "none").all() else refuted | (status == "none")


def _remark_on(counted: pd.DataFrame, options: Options) -> None:
    """Say which of the counted calls the user may not want. Studies differ on these, so they stay."""
    if inherited := _status(counted, "status").isin(["germline", "loh"]).sum():
        options.notes.append(f"{inherited:,} calls that are marked Germline or LOH are counted too.")
    failed = ~_status(counted, "filter").isin(["", "pass", "na", "nan", "none"])
    if failed.any():
        options.notes.append(
            f"{failed.sum():,} calls whose FILTER is not PASS are counted too "
            f"({some(counted['filter'][failed].unique())}). To leave them out, delete their rows."
        )


def genes_by_samples(mutations: pd.DataFrame, samples: Sequence[str], name: str, options: Options) -> Reading:
    effects = {effect: changes_protein(effect) for effect in mutations["effect"].unique()}
    if unknown := [repr(effect) for effect, changes in effects.items() if changes is None]:
        raise DccaError(
            f"{name} has mutations of the class {some(unknown)}, which may or may not change the protein. "
            "In the column Variant_Classification, call them Missense_Mutation or Silent."
        )
    usual = respellings(mutations["gene"])  # C1orf43 is C1ORF43 in some files
    mutations = mutations.assign(gene=mutations["gene"].map(lambda gene: usual.get(gene, gene)))
    named = ~mutations["gene"].isin([*MISSING, "Unknown", "."])
    changing = mutations["effect"].map(effects).astype(bool) & named
    refuted = _refuted(mutations)
    if (counted := mutations[changing & ~refuted]).empty and changing.any():
        raise DccaError(
            f"{name} marks every mutation that changes a protein as refuted, uncalled or rejected. "
            "Check its columns Validation_Status, Mutation_Status and FILTER."
        )
    if counted.empty:
        raise DccaError(
            f"{name} has no mutation that changes a protein, such as a Missense_Mutation. "
            "Check its column Variant_Classification."
        )
    features = _genes(counted)
    gene, sample = pd.factorize(counted["gene"])[0], pd.Index(samples).get_indexer(counted["sample"])

    def batches() -> Iterator[np.ndarray]:
        step = max(1, BATCH_VALUES // len(samples))
        for lo in range(0, len(features), step):
            values = np.zeros((min(step, len(features) - lo), len(samples)), options.dtype)
            inside = (gene >= lo) & (gene < lo + step)
            values[gene[inside] - lo, sample[inside]] = 1
            yield values

    options.notes.append(
        f"Values are 1 where a gene has a mutation that is not silent ({len(counted):,} of "
        f"{len(mutations):,}), and otherwise 0. A sample that no file names is absent, and not 0."
    )
    if refuted.any():
        options.notes.append(
            f"{refuted.sum():,} calls marked as refuted, uncalled or rejected are not counted."
        )
    _remark_on(counted, options)
    return Reading(
        MAF,
        False,
        batches(),
        samples,
        features,
        samples.__getitem__,
        "a row for each mutation",
        Mutation.name,
    )
