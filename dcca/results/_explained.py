"""What `explain` adds to a result, as tables."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from dcca._kinds import Has, has
from dcca.genome._bands import bands_at
from dcca.results._events import events_in, has_events
from dcca.results._loci import has_loci, loci_in, one_locus
from dcca.results._nodes import Result, described, kind_of
from dcca.results._sorts import ARM, COMPONENT, LOCUS, MUTATION, SORTS, label_of
from dcca.results._subtypes import SUBTYPES, has_subtypes

CLINICAL, SETS = "clinical", "sets"  # the names of the nodes
DIFFERENCE, CORRELATION, HAZARD_RATIO = "difference", "correlation", "hazard ratio"
BY_RANKS = "ranks, doubled"  # a test whose p-value can be far smaller than the interval suggests
ADJUSTED = ["effect", "lower", "upper", "p_value"]  # the figures of a hazard ratio that are given again
VIEWS = ("", "_beyond_dosage", "_given")  # the ends of the names of a set's figures
FEWEST_GENES, MOST_GENES = 15, 500  # in a set that is tested
FEWEST_PATIENTS = 5  # in a class that is tested, or with an event
FOLDS = 5  # behind the held-out scores of a fit
_SET_COLUMNS = ["finding", "block", "set", "size", "direction", "effect", "p_value", "q_value"]
_SET_COLUMNS += ["effect_beyond_dosage", "p_value_beyond_dosage", "q_value_beyond_dosage"]
_SET_COLUMNS += ["given", "effect_given", "p_value_given", "q_value_given", "leading_genes"]
_TEST_COLUMNS = ["finding", "column", "level", "measure", "samples", "effect", "lower", "upper", "p_value"]
_TEST_COLUMNS += ["q_value", "tested_by", "given", *(f"{x}_given" for x in (*ADJUSTED, "q_value"))]
_TEST_COLUMNS += ["correlation"]
_ABOUT = ["sort", "name", "subject", "number", "sign"]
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


def is_explained(result: Result) -> bool:
    return CLINICAL in result.children and CLINICAL not in result.attrs["blocks"]


def owners(result: Result) -> list[Result]:
    """Return the result, and after it a discovery's loci and subtypes, which have their own explanations."""
    inside = [loci_in(result)] if has_loci(result) and not has(result, Has.LOCI) else []
    inside += [result[SUBTYPES]] if has_subtypes(result) else []
    return [result, *(owner for owner in inside if CLINICAL in owner.children)]


def _still_here(result: Result, owner: Result) -> np.ndarray:
    """Mark the findings of one of a result's `owners`, but for those that `select` has cut away."""
    node = owner[CLINICAL]
    sorts = node["finding_sort"].values
    here = np.ones(len(sorts), bool)
    if has(owner, Has.LOCI):
        numbers = np.setdiff1d(owner["locus"].values, owner.attrs.get("elsewhere", []))
        here &= (sorts != LOCUS.name) | np.isin(node["finding_number"].values, numbers)
    if has_events(result):
        events = set(events_in(result)["feature"].values)
        is_event = np.isin(sorts, [ARM.name, MUTATION.name])
        here &= ~is_event | np.array([name in events for name in node["finding_name"].values], bool)
    return here


def _labels(result: Result, owner: Result) -> list[str]:
    return list(owner[CLINICAL]["finding"].values[_still_here(result, owner)])


def _titles(found: Result) -> dict[str, str]:
    """Title each locus by its number and its gene, else its band, else its chromosome."""
    loci = (one_locus(found, number) for number in found["locus"].values)
    return {
        label_of(LOCUS, x["locus"]): (
            f"Locus {x['locus']}: {x['gene'] or x['band'] or 'chr' + x['chromosome']} {x['direction']}"
        )
        for x in loci
    }


def findings(result: Result) -> pd.DataFrame:
    """Return a row for each finding, indexed by its label, with the fields of `Finding` that words need.

    `title` says in a figure or a heading which finding it is.
    """
    parts = []
    for owner in owners(result):
        node = owner[CLINICAL]
        table = pd.DataFrame({key: node[f"finding_{key}"].values for key in _ABOUT}, node["finding"].values)
        table["given"] = [", ".join(node.attrs["given"][label]) for label in table.index]
        parts.append(table[_still_here(result, owner)])
    table = pd.concat([part for part in parts if len(part)] or parts[:1]).rename_axis("finding")
    table = table.sort_values("sort", key=lambda sorts: sorts.map(list(SORTS).index), kind="stable")
    titles = _titles(loci_in(result)) if has_loci(result) else {}
    labels = zip(table.index, table["number"], strict=True)
    table["title"] = [titles.get(label, label.capitalize() if number else label) for label, number in labels]
    return table


def numbered(table: pd.DataFrame, result: Result) -> pd.DataFrame:
    """Replace the labels of the findings by their names, and add the columns `component` and `locus`."""
    about = findings(result).loc[table["finding"]].set_axis(table.index)
    numbers = about["number"].astype("Int64")
    first = {sort.name: numbers.where(about["sort"] == sort.name) for sort in (COMPONENT, LOCUS)}
    return pd.concat(
        [pd.DataFrame({"finding": about["name"]} | first), table.drop(columns="finding")], axis=1
    )


def has_frequencies(result: Result) -> bool:
    return is_explained(result) and has_events(result)


def columns_along_genome(result: Result) -> list[str]:
    """Return the clinical columns whose classes have their gains and losses along the genome."""
    kind_of(result)
    if not has_frequencies(result) or "site" not in result[CLINICAL].dims:
        return []
    return list(dict.fromkeys(result[CLINICAL]["level_column"].values))


def frequencies(result: Result) -> pd.DataFrame:
    """Return a row for each event and class."""
    node = result[CLINICAL]
    here = pd.Index(node["counted_event"].values).isin(events_in(result)["feature"].values)
    event, level = np.nonzero((node["level_patients"].values > 0).T & here[:, None])
    table = pd.DataFrame(
        {
            "event": node["counted_event"].values[event],
            "column": node["level_column"].values[level],
            "level": node["level_name"].values[level],
        }
    )
    for name in ("carriers", "patients", "p_value", "q_value"):
        table[name] = node[f"level_{name}"].values[level, event]
    table.insert(5, "frequency", table["carriers"] / table["patients"])
    return table


def clinical_tests(result: Result) -> pd.DataFrame:
    """Return a row for each finding and class, number or survival."""
    parts = []
    for owner in owners(result):
        table = pd.DataFrame({name: owner[CLINICAL][f"test_{name}"].values for name in _TEST_COLUMNS})
        parts.append(table[table["finding"].isin(_labels(result, owner))])
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


def set_nodes(result: Result) -> Iterator[tuple[str, xr.Dataset]]:
    """Yield each block's name and its tests of gene sets, for the result and then for any loci inside it."""
    for owner in owners(result):
        for name in owner[SETS].attrs["order"] if SETS in owner.children else ():
            yield name, owner[SETS][name].to_dataset(inherit=False).sel(finding=_labels(result, owner))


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
