"""How a new node meets those already in the study: said at ingest, and not at the first analysis."""

from collections.abc import Mapping

import xarray as xr

from dcca._checks import some
from dcca._errors import DccaError
from dcca.genome._bands import GENOMES
from dcca.genome._reconcile import Extent, compare
from dcca.io._node import contents, read_variable
from dcca.io._place import Place
from dcca.io.readers._model import Options

_MOST_IDS = 1_000_000  # more would not fit beside the new assay's own


def _labels(study: Place, name: str, *, places: bool = True) -> dict[str, xr.Dataset]:
    """The samples and places of every other node."""
    nodes = {}
    for other in study.folders():
        try:
            if other == name or (own := contents(place := (study / other).current())) is None:
                continue
            matrix = (place / "X").metadata() if own["matrix"] else {}
            keys = ["sample"]
            if places and matrix and "chromosome" in own["variables"]:
                keys += ["chromosome", "position", *["feature"] * (matrix["shape"][0] <= _MOST_IDS)]
            nodes[other] = xr.Dataset(
                coords={key: read_variable(place / key) for key in keys if key in own["variables"]},
                attrs={"genome": matrix.get("attributes", {}).get("genome")},
            )
        except DccaError:  # another node's damage is for `open` to report
            continue
    return nodes


def study_samples(study: Place, name: str) -> frozenset[str]:
    """The samples of every other node."""
    nodes = _labels(study, name, places=False).values()
    return frozenset(label for node in nodes if "sample" in node.coords for label in node["sample"].values)


def _compare_samples(node: xr.Dataset, other: str, theirs: set[str], options: Options) -> None:
    if shared := len(theirs.intersection(node["sample"].values)):
        options.notes.append(f"{shared:,} samples are shared with {other}.")
    else:
        options.notes.append(
            f"No sample is shared with {other}, whose ids are like {min(theirs)}; see --sample-pattern."
        )


def check_build(title: str, coordinates: Mapping[str, xr.Variable], options: Options) -> None:
    """Hold the features' places against the build that the user stated."""
    assert options.genome is not None
    places = {key: coordinates[key] for key in ("chromosome", "position") if key in coordinates}
    extent = Extent.of(xr.Dataset(coords=places))
    if not (past := extent.past(options.genome)):
        return
    beyond = f"{title} has features beyond the end of chromosome {some(past)} of {options.genome}."
    if fitting := [genome for genome in GENOMES if not extent.past(genome)]:
        raise DccaError(f"{beyond} They all fit {fitting[0]}, so say --genome {fitting[0]}.")
    options.warnings.append(f"{beyond} Check --genome and their positions.")


def compare_with_study(study: Place, name: str, node: xr.Dataset, options: Options) -> None:
    others = _labels(study, name)
    for other, labels in others.items():
        if "sample" in labels.coords:
            _compare_samples(node, other, set(labels["sample"].values), options)
    if "chromosome" not in node.coords:
        return
    numbered, doubts = compare({name: node, **others})
    if numbered:
        options.notes.append(f"Analyses will take 23 and 24 of {some(numbered)} for X and Y.")
    options.warnings.extend(doubt for pair, doubt in doubts.items() if name in pair)
