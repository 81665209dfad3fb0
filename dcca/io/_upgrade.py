"""Bringing what an earlier release stored up to date. No other code knows that there were earlier releases.

Only the copy in memory changes. To change what results hold:

1. Write a step, which changes one result in place. It also gets each result that lies inside another, such as
   a discovery's loci or a scan's fits, so it need not look for them.
2. Add it to `_STEPS` under the next number, which so becomes the format of new results.

A step fills in what can be derived. What cannot be, it names with `_lacks`. Assign a variable as an
`xarray.Variable` or a DataArray, since a DataTree takes a tuple for one value.
"""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcca._kinds import Has, has
from dcca.datatypes._copy_number import CopyNumber
from dcca.datatypes._plain import Continuous, Methylation
from dcca.datatypes._type import DataType
from dcca.datatypes._variants import Mutation
from dcca.genome._alleles import ALLELES, variants

Result = Any  # a DataTree, whose items xarray types as "a tree or an array"

# The value of a setting in a checkpoint that was begun before there was a choice.
IMPLIED_SETTINGS = {"statistic": "correlation"}
# The parts of a checkpoint's identity that the same call gives otherwise since a format, as defaults changed.
_NEW_DEFAULTS = {3: {"penalty", "statistic", "rule", "genes", "misses", "covariate values", "group values"}}
_NAMED_LIKE_COPIES = re.compile(r"a?cgh|cn[av]?|copy.?numbers?|gistic", re.IGNORECASE)
_NAMED_LIKE_GENES = re.compile(r"expr|rna|meth|prot", re.IGNORECASE)


def _add_attributes(node: Result, **defaults: Any) -> None:
    node.attrs = defaults | node.attrs


def _add_variable(node: Result, name: str, values: Any) -> None:
    if name not in node:
        node[name] = values


def _lacks(result: Result, part: str, reason: str) -> None:
    """Record that a part is absent. Whatever needs it is refused with this `reason`."""
    result.attrs["lacks"] = result.attrs.get("lacks", {}) | {part: reason}


def _describe_penalties(result: Result) -> None:
    for name in result.attrs["blocks"]:
        penalty = result.attrs["settings"]["penalty"][name]
        fused = penalty["kind"] == "fused"
        words = f"fused lasso (smoothness {penalty['smoothness']:g})" if fused else penalty["kind"]
        _add_attributes(result[name], ordered=fused, penalty_description=words)


def _complete_fit(result: Result) -> None:
    _describe_penalties(result)
    if has(result, Has.SELECTION):
        _add_attributes(result, thinned=[], stability="weight", arm_changes={})
        _add_attributes(result, held_out_folds="all")
        _add_variable(result, "folds_agreeing", xr.full_like(result["p_value"], np.nan))
    else:
        _add_variable(result, "spurious", (result["correlation"] < 0) & (result["component"] > 1))


def _recount_carriers(result: Result, copies: Result) -> None:
    """Count also the carriers whose events a stronger neighbour took."""
    if "groups" in result.attrs["settings"]:  # the result does not say which samples are one patient's
        return
    sign = xr.where(result["direction"] == "gain", 1, -1)
    change = np.minimum(copies["score"] * sign, (copies["score"] + copies["arm_level"]) * sign)
    carrier = change > result.attrs["settings"]["min_change"]
    copies["carrier"] = carrier
    result["carriers"] = carrier.sum("sample")
    result["frequency"] = carrier.mean("sample")


def _complete_loci(result: Result) -> None:
    if "above_chance" in result:  # it came together with all that follows
        return
    copies = result[result.attrs["along"]]
    _lacks(result, "calls", "This result was stored before dcca made calls. Run the analysis again.")
    _recount_carriers(result, copies)
    result["above_chance"] = xr.full_like(result["height"], np.nan)
    _add_attributes(
        copies,
        scale="linear" if copies.attrs["linear"] else "log",
        scale_stated=False,
        empty_probes=0,
        scarce_probes=0,
        sparse_arms=[],
        sex_chromosomes=False,
        cap=None,
        rounds=1,
    )
    # Of each locus's genes, only the leading one kept its values.
    led = result["leading_feature"].values != ""
    copies["gene_locus"] = xr.Variable("gene", result["locus"].values[led])
    copies["gene_block"] = xr.Variable("gene", result["leading_block"].values[led])
    copies["gene_id"] = xr.Variable("gene", result["leading_feature"].values[led])
    copies["gene_name"] = copies["gene_id"]
    copies["gene_value"] = xr.Variable(("sample", "gene"), copies["leading_value"].values[:, led])


def _is_scrambled(block: Result) -> bool:
    """Return whether a centroid's levels were stored in the order of the genes' merit, and not their own.

    That happened where it held every gene of a block, until the genes' `difference` was stored too. Their
    merit was not kept, so the order cannot be restored.
    """
    weighted = int(np.count_nonzero(block["weight"]))
    varying = int(np.count_nonzero(block["scale"] > 0))
    return "difference" not in block and 1 < weighted == varying


def _complete_model(result: Result) -> None:
    settings = result.attrs["settings"]
    for node in (result, result["repeats"]):
        _add_variable(node, "ratio_per_deviation", xr.full_like(node["ratio"], np.nan))
    again = "Train it again with prevalidate."
    if result.attrs.get("patients", True) and "outcome" not in result["samples"]:
        for part in ("outcomes", "rule"):
            _lacks(result, part, f"This model was stored before dcca kept its {part}. {again}")
    if "rule" not in result.children:
        return
    blocks = list(result["rule"].children.values())
    for block in blocks:
        _add_attributes(block, ordered=block.attrs["penalty"] == "fused")
    if settings["rule"] == "centroid" and any(map(_is_scrambled, blocks)):
        del result["rule"]
        _lacks(result, "rule", f"This model's centroid was stored with its genes out of order. {again}")


def _complete_validation(result: Result) -> None:
    p_value = result["p_value"]
    _add_variable(result, "tested", p_value.notnull())
    _add_variable(result, "flag", xr.full_like(p_value, "", object))
    if "locus" in result.dims:
        _add_variable(result, "tested_by", xr.full_like(p_value, "genes", object))


def _complete_explanation(result: Result, node: Result) -> None:
    """Its findings were components or loci, and no hazard ratio was adjusted."""
    _add_attributes(node, order=sorted(node.children), further=[], named_by={}, batches={}, medians={})
    _lacks(result, "adjustment", "This explanation kept neither ages nor covariates. Run explain again.")
    loci = {}
    if has(result, Has.LOCI):
        columns = (result[key].values for key in ("locus", "band", "chromosome", "direction"))
        loci = {f"locus {k}": (band or f"chr{on}", kind) for k, band, on, kind in zip(*columns, strict=True)}
    rows = []
    for label in node["finding"].values:
        sort, number = label.split()
        place, kind = loci.get(label, ("", "score"))
        name = f"{place} {kind}" if place else label
        rows.append((sort, name, f"the {kind}", int(number), -1 if kind == "loss" else 1))
    types = {"sort": object, "name": object, "subject": object, "number": int, "sign": int}
    for key, column in pd.DataFrame(rows, columns=list(types)).astype(types).items():
        _add_variable(node, f"finding_{key}", xr.Variable("finding", column.to_numpy()))
    for key in ("tested_by", "given"):
        _add_variable(node, f"test_{key}", xr.full_like(node["test_effect"], "", object))
    for key in ("effect", "lower", "upper", "p_value", "q_value"):
        _add_variable(
            node, f"test_{key}_given", node[f"test_{key}"].where(node["test_measure"] == "hazard ratio")
        )


def _was_copy_number(block: Result) -> bool:
    """A block was taken for copy number if it was fused, was named like it, or had bins."""
    ids = [str(label) for label in block["feature"].values[:10]]
    if ALLELES[0] in block.coords or variants(pd.Index(ids, dtype=object), []) is not None:
        return False
    fused = block.attrs.get("ordered") and not _NAMED_LIKE_GENES.search(block.attrs["assay"])
    binned = all(re.fullmatch(r"\w+:\d+-\d+", label) for label in ids)
    return bool(fused or binned or _NAMED_LIKE_COPIES.fullmatch(block.attrs["assay"]))


def _held_mutations(block: Result) -> bool:
    """Of values that are 0 or 1, the mean gives the variance."""
    if "center" not in block:
        return False
    mean = np.nan_to_num(block["center"].values)
    binary = np.allclose(np.nan_to_num(block["scale"].values) ** 2, mean * (1 - mean), rtol=0.25)
    return bool(binary and mean.mean() < 0.2)


def _add_types(result: Result) -> None:
    """Give each block the type that it was taken for. Nothing was prepared, and so no new sample is."""
    _add_attributes(result, prepared={})
    for name, block in result["sets"].children.items() if "sets" in result.children else ():
        _add_attributes(block, data_type=(Methylation if Methylation.is_named(name) else Continuous).name)
    holder = result.children.get("rule", result) if has(result, Has.MODEL) else result
    for name in set(result.attrs["blocks"]) & set(holder.children):
        if "assay" not in (block := holder[name]).attrs:
            continue
        kind: type[DataType] = Continuous
        if name == result.attrs.get("along") or _was_copy_number(block):
            kind = CopyNumber
        elif Methylation.is_named(name, block.attrs["assay"]):
            kind = Methylation
        elif _held_mutations(block):
            kind = Mutation
        _add_attributes(block, data_type=kind.name, preparation=None, labelled=True)


def _add_rare_levels(result: Result) -> None:
    """Patients were not counted, so every level may be rare. Only a model's classes can be counted now."""
    rare = {own["name"]: own["levels"] for own in result.attrs.get("covariates", ()) if "levels" in own}
    outcome = result.attrs.get("outcome", {})
    counted = has(result, Has.MODEL) and "outcome" in result["samples"]
    if counted:
        rare |= result["samples"]["clinical"].attrs["levels"]
    if outcome.get("classes"):
        ungrouped = counted and "groups" not in result.attrs["settings"]
        if not ungrouped or np.unique(result["samples"]["outcome"], return_counts=True)[1].min() < 5:
            rare[outcome["name"]] = outcome["classes"]
    if rare:
        result.attrs["rare_levels"] = rare


def _from_unnumbered(result: Result) -> None:
    """The first releases all wrote results in format 1, so only what one holds shows which wrote it."""
    if has(result, Has.SELECTION) or has(result, Has.TUNING) or has(result, Has.FITS):
        result.attrs["settings"] = IMPLIED_SETTINGS | {"stops_early": False} | result.attrs["settings"]
        _add_attributes(result, quick_test={})
    if any(has(result, x) for x in (Has.SELECTION, Has.TUNING, Has.FITS, Has.SPLITS, Has.MODEL)):
        _add_attributes(result, coarse={}, sketched=[])
    if has(result, Has.WEIGHTS):
        _complete_fit(result)
    if has(result, Has.LOCI):
        _complete_loci(result)
        _add_variable(result, "genes_at_peak", xr.full_like(result["height"], "", object))
        _add_attributes(result[result.attrs["along"]], call_unit="log ratio")
    if has(result, Has.MODEL):
        _complete_model(result)
    if has(result, Has.VERDICTS):
        _complete_validation(result)
    if "clinical" in result.children and "clinical" not in result.attrs["blocks"]:
        _complete_explanation(result, result["clinical"])
    _add_types(result)
    _add_rare_levels(result)


# Each step by the format that it brings a result to. Formats 1 and 2 are those of a study's assays.
_STEPS: dict[int, Callable[[Result], None]] = {
    3: _from_unnumbered,
}
FORMAT = max(_STEPS)


def with_new_defaults(header: Mapping[str, Any]) -> set[str]:
    """Return the settings in which a checkpoint with this header may differ from the call that began it."""
    begun_in = header.get("results", 1)
    return {key for number, keys in _NEW_DEFAULTS.items() if number > begun_in for key in keys}


def upgrade(result: Result, stored_format: int) -> None:
    """Change a result that was stored in this format into what it would be today."""
    for number, step in _STEPS.items():
        if number > stored_format:
            step(result)
