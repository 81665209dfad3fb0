"""The explanation of new subtypes, from what an explained result keeps of the clinical table."""

import numpy as np
import xarray as xr

from dcca.analysis.explanation._columns import Variable
from dcca.analysis.explanation._explain import clinical_explanation, on_own_samples
from dcca.analysis.findings._findings import subtypes_of
from dcca.analysis.findings._patients import Patients
from dcca.inputs._samples import Samples
from dcca.results._explained import CLINICAL, SETS, is_explained
from dcca.results._nodes import Result, lacks, with_nodes
from dcca.results._subtypes import SUBTYPES, is_split
from dcca.solver.replicates._response import Response
from dcca.stats._groups import Groups


def _variables(node: xr.Dataset) -> list[Variable]:
    variables = []
    for name in node["survival"].values:
        time, event = (node[f"survival_{key}"].sel(survival=name).values for key in ("time", "event"))
        response = Response("survival", time, event)
        variables.append(Variable(name, response, frozenset([name]), node.attrs["events"][name]))
    for stored, names in (("class", node["column"].values), ("number", node["number_column"].values)):
        columns = zip(names, node[stored].values.T, strict=True)
        kind = object if stored == "class" else float
        variables += [Variable(name, values.astype(kind), frozenset([name])) for name, values in columns]
    return variables


def _are_the_same(result: Result, earlier: Result) -> bool:
    return is_split(earlier) and result[SUBTYPES]["assigned"].equals(earlier[SUBTYPES]["assigned"])


def with_subtypes_explained(result: Result, earlier: Result) -> xr.DataTree:
    """Return the result with its subtypes explained, as far as its other findings were.

    Gene sets need the study. They stay only if the `earlier` result had the very same subtypes.
    """
    if not is_split(result) or not is_explained(result) or lacks(result, "adjustment"):
        return result
    if _are_the_same(result, earlier) and CLINICAL in earlier[SUBTYPES].children:
        below = earlier[SUBTYPES].subtree_with_keys
        kept = {f"{SUBTYPES}/{path}": node.to_dataset(inherit=False) for path, node in below if path != "."}
        return with_nodes(result, kept)
    node = result[CLINICAL].to_dataset(inherit=False)
    groups = Groups(node["patient"].values, node.attrs["groups"] or None)
    patients = Patients(Samples.named(node["sample"].values), np.asarray(node["covariates"]), groups)
    findings = subtypes_of(result, patients)
    own = clinical_explanation(result, findings, _variables(node), patients, node.attrs["fdr"])
    if SETS in result.children:
        own.attrs["notes"].append(
            "The subtypes are newer than the gene sets. Run explain again to test those."
        )
    return with_nodes(result, {f"{SUBTYPES}/{CLINICAL}": on_own_samples(own, result)})
