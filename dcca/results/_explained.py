"""What `explain` adds to a result, as tables."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcca._kinds import Has, has
from dcca.genome._bands import bands_at
from dcca.results._loci import has_loci, loci_in
from dcca.results._nodes import Result, described

CLINICAL, SETS = "clinical", "sets"  # the names of the nodes
DIFFERENCE, CORRELATION, HAZARD_RATIO = "difference", "correlation", "hazard ratio"
VIEWS = ("", "_beyond_dosage", "_given")  # the ends of the names of a set's figures
FEWEST_GENES, MOST_GENES = 15, 500  # in a set that is tested
FEWEST_PATIENTS = 5  # in a class that is tested, or with an event
FOLDS = 5  # behind the held-out scores of a fit
_SET_COLUMNS = ["finding", "block", "set", "size", "direction", "effect", "p_value", "q_value"]
_SET_COLUMNS += ["effect_beyond_dosage", "p_value_beyond_dosage", "q_value_beyond_dosage"]
_SET_COLUMNS += ["given", "effect_given", "p_value_given", "q_value_given", "leading_genes"]
_TEST_COLUMNS = ["finding", "column", "level", "measure", "samples", "effect", "lower", "upper", "p_value"]
_TEST_COLUMNS += ["q_value", "correlation"]
_LINKS = ["locus", "effect", "correlation", "p_value", "q_value", "q_value_given", "added"]
_COLLECTION = re.compile(r"^(HALLMARK|REACTOME|KEGG|BIOCARTA|PID|WP|GO(BP|CC|MF)?)_")
_SHORT_WORDS = {
    "OF",
    "TO",
    "IN",
    "BY",
    "AND",
    "THE",
    "FOR",
    "VIA",
    "WITH",
    "FROM",
    "CELL",
    "ACID",
    "BILE",
    "HEME",
}
_SHORT_WORDS |= {"BETA", "LATE", "TYPE", "GENE"}


def label_of(of: str, number: int) -> str:
    return f"{of} {number}"


def is_explained(result: Result) -> bool:
    return CLINICAL in result.children and CLINICAL not in result.attrs["blocks"]


def owners(result: Result) -> list[Result]:
    """Return the result, and after it a discovery's loci, which have an explanation of their own."""
    return [result, *([loci_in(result)] if has_loci(result) and not has(result, Has.LOCI) else [])]


def labels_in(owner: Result) -> list[str]:
    """Return one result's findings. After `select`, the loci that lie elsewhere are not among them."""
    if not has(owner, Has.LOCI):
        return list(owner[CLINICAL]["finding"].values)
    elsewhere = owner.attrs.get("elsewhere", [])
    return [label_of("locus", number) for number in owner["locus"].values if number not in elsewhere]


def _loci(found: Result) -> dict[int, dict[str, Any]]:
    """Return each locus's sign, and a name made of its leading gene, else its band, else its chromosome."""
    keys = ("locus", "direction", "leading_feature", "band", "chromosome")
    return {
        number: {
            "sign": 1 if kind == "gain" else -1,
            "name": f"{number}: {gene or band or f'chr{on}'} {kind}",
        }
        for number, kind, gene, band, on in zip(*(found[key].values.tolist() for key in keys), strict=True)
    }


def findings(result: Result) -> pd.DataFrame:
    """Return a row for each finding, indexed by its label.

    `sign` is -1 for a loss, whose score falls as the loss deepens. `name` says which finding it is.
    """
    rows = []
    for owner in owners(result):
        loci, given = _loci(owner) if has(owner, Has.LOCI) else {}, owner[CLINICAL].attrs["given"]
        for label in labels_in(owner):
            of, number = label.split()
            row = {"finding": label, of: int(number), "given": ", ".join(given[label])}
            rows.append(row | loci.get(int(number), {"sign": 1, "name": label.capitalize()}))
    table = pd.DataFrame(rows, columns=["finding", "component", "locus", "sign", "name", "given"])
    return table.astype({"component": "Int64", "locus": "Int64", "sign": int}).set_index("finding")


def numbered(table: pd.DataFrame, result: Result) -> pd.DataFrame:
    """Replace the labels of the findings by the columns `component` and `locus`."""
    numbers = findings(result).loc[table["finding"], ["component", "locus"]].set_axis(table.index)
    return pd.concat([numbers, table.drop(columns="finding")], axis=1)


def clinical_tests(result: Result) -> pd.DataFrame:
    """Return a row for each finding and class, number or survival."""
    parts = []
    for owner in owners(result):
        table = pd.DataFrame({name: owner[CLINICAL][f"test_{name}"].values for name in _TEST_COLUMNS})
        parts.append(table[table["finding"].isin(labels_in(owner))])
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


def set_nodes(result: Result) -> Iterator[tuple[str, xr.Dataset]]:
    """Yield each block's name and its tests of gene sets, for the components and then for the loci."""
    for owner in owners(result):
        for name in owner[SETS].attrs["order"] if SETS in owner.children else ():
            yield name, owner[SETS][name].to_dataset(inherit=False).sel(finding=labels_in(owner))


def _set_rows(name: str, node: xr.Dataset, most: float | None) -> pd.DataFrame:
    wanted = np.ones(node["q_value"].shape, bool)
    if most is not None:
        wanted = np.any([node[key].values <= most for key in node if str(key).startswith("q_value")], axis=0)
    at = sets, own = np.nonzero(wanted)
    table = pd.DataFrame({key: x.values[at] for key, x in node.items() if x.dims == ("set", "finding")})
    genes = np.append(node["member_name"].values.astype(object), "")[node["leading"].values[at]]
    return table.assign(
        finding=node["finding"].values[own],
        block=name,
        set=node["set"].values[sets],
        size=node["size"].values[sets],
        direction=np.array(["", "up", "down"], object)[np.sign(table["effect"].fillna(0)).astype(int)],
        leading_genes=[", ".join(filter(None, row)) for row in genes.tolist()],
    )


def gene_sets(result: Result, most: float | None = None) -> pd.DataFrame:
    """Return a row for each finding, block and set; or only those with any q-value of at `most` this."""
    parts = [part for name, node in set_nodes(result) if len(part := _set_rows(name, node, most))]
    if not parts:
        text = ("finding", "block", "set", "direction", "given", "leading_genes")
        return pd.DataFrame({key: pd.Series(dtype=object if key in text else float) for key in _SET_COLUMNS})
    table, every = pd.concat(parts, ignore_index=True), findings(result)
    place = every.index.get_indexer(table["finding"])
    table["given"] = every["given"].to_numpy()[place]
    order = np.lexsort((-table["effect"].abs(), table["p_value"], place))
    return table.reindex(columns=_SET_COLUMNS).iloc[order].reset_index(drop=True)


def in_trans(found: Result) -> pd.DataFrame:
    """Return a row for each feature that a locus moves in trans. `added` marks those that are new here."""
    parts = []
    for name in found[CLINICAL].attrs["order"]:
        node = found[CLINICAL][name].to_dataset(inherit=False)
        table = described(node, node["link_feature"].values).assign(block=name)
        if "genome" in node.attrs and "position" in table:
            places = table["chromosome"].to_numpy(object), table["position"].to_numpy(float, na_value=np.nan)
            table["band"] = bands_at(node.attrs["genome"], *places)
        parts.append(table.assign(**{key: node[f"link_{key}"].values for key in _LINKS}))
    if not (parts := [part for part in parts if len(part)]):
        types = dict.fromkeys(_LINKS, float) | {
            "locus": int,
            "added": bool,
            "block": object,
            "feature": object,
        }
        return pd.DataFrame(columns=list(types)).astype(types)
    return pd.concat(parts, ignore_index=True).sort_values("locus", kind="stable", ignore_index=True)


def readable(name: str) -> str:
    """Write a set's name for a sentence: HALLMARK_E2F_TARGETS becomes "E2F targets". Other styles stay."""
    if not re.fullmatch(r"[A-Z0-9]+(_[A-Z0-9]+)+", name):
        return name

    def is_word(word: str) -> bool:
        return word in _SHORT_WORDS or (len(word) > 4 and word.isalpha())

    *words, last = (x.lower() if is_word(x) else x for x in _COLLECTION.sub("", name).split("_"))
    return " ".join([*words, {"UP": "(up set)", "DN": "(down set)"}.get(last, last)])
