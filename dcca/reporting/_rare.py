"""Taking out of a result all that describes a class or a level with only a few patients.

Whatever is fitted to such a class describes those patients: its weights follow their profiles, and its
coefficient is their score. A result's attribute `rare_levels` names the classes by column.
"""

import re
from typing import Any

import xarray as xr

from dcca._kinds import Has, has
from dcca.inputs._rare import FEWEST_PATIENTS
from dcca.results._nodes import Result
from dcca.results._stacked import Stacked

_LABEL = "(withheld)"
_WHY = f"was withheld from this shared result, since a class has under {FEWEST_PATIENTS} patients."
_SCREENING = ["screening_score", "kept"]  # they say how each feature differs between the outcome's classes


class Rare:
    """What one result must lose. A result inside it has its own."""

    def __init__(self, result: Result, ids: set[str]) -> None:
        """A level that is one of the samples' `ids` must go too, however many patients it has."""
        attrs = result.attrs
        self._result = result
        self._levels: dict[str, list[str]] = dict(attrs.get("rare_levels", {}))
        for covariate in attrs.get("covariates", ()):
            if any(level in ids and not level.isdigit() for level in covariate.get("levels", ())):
                self._levels[covariate["name"]] = covariate["levels"]
        self._in_covariates = any(own["name"] in self._levels for own in attrs.get("covariates", ()))
        self._in_outcome = "outcome" in attrs and attrs["outcome"]["name"] in self._levels
        self._classes = self._levels[attrs["outcome"]["name"]] if self._in_outcome else []
        self._is_model = has(result, Has.MODEL)

    def is_named_in(self, text: str) -> bool:
        return any(
            (column in text or "class" in text) and re.search(rf"(?<!\w){re.escape(level)}(?!\w)", text)
            for column, levels in self._levels.items()
            for level in levels
        )

    def _loses_every_term(self) -> bool:
        """Every coefficient is a contrast with the first class, and with two classes also with the second."""
        if not self._in_outcome:
            return False
        classes = Stacked.classes_of(self._result)
        return len(classes) <= 2 or classes[0] in self._classes or set(classes[1:]) <= set(self._classes)

    def _private_terms(self) -> set[str]:
        terms = set(self._result["term"].values)
        if self._loses_every_term():
            return terms
        private = {f"omics[{label}]" for label in self._classes}
        for column in self._levels.keys() & self._result.attrs["settings"]["clinical"]:
            own = {f"{column}[{level}]" for level in self._levels[column]}
            private |= {column, *own}
            if not own <= terms:  # the first level has no term, and the others are contrasts with it
                private |= {"intercept", *(term for term in terms if term.startswith(f"{column}["))}
        return private

    def hides(self, node: Result) -> bool:
        """Return whether a whole node goes. The weights of all the classes sum to 0, so none can stay."""
        in_rule = node.relative_to(self._result).partition("/")[0] == "rule"
        return self._is_model and self._in_outcome and in_rule

    def variables(self, node: xr.Dataset) -> xr.Dataset:
        if self._in_covariates:
            node = node.drop_dims("term", errors="ignore")
        if "level_private" in node:  # With its counts, a subtraction would give those of a rare class.
            node = node.isel(level=~node["level_private"].values)
        if self._in_outcome:
            node = node.drop_vars(_SCREENING, errors="ignore")
        if self._is_model and "term" in node.dims:
            private = {"term": self._private_terms(), "class": set(self._classes)}
            for dim in private.keys() & node.dims:
                node = node.isel({dim: ~self._result.indexes[dim].isin(private[dim])})
        return node

    def _relabelled(self, label: str | None) -> str | None:
        return _LABEL if label in self._classes else label

    def attributes(self, attrs: dict[str, Any]) -> dict[str, Any]:
        attrs = {key: value for key, value in attrs.items() if key != "rare_levels"}
        if self._in_covariates:
            attrs["covariates"] = [{"name": own["name"], "withheld": True} for own in attrs["covariates"]]
        if not self._in_outcome:
            return attrs
        classes = list(map(self._relabelled, attrs["outcome"]["classes"]))
        attrs["outcome"] = attrs["outcome"] | {"classes": classes}
        if self._is_model:
            attrs["positive"] = self._relabelled(attrs["positive"])
            attrs["lacks"] = attrs.get("lacks", {}) | {"rule": f"The rule {_WHY}"}
            if self._loses_every_term():
                attrs["lacks"]["coefficients"] = f"The outer model {_WHY}"
        if "held_out" in attrs:
            misses = [row for row in attrs["held_out"]["misses"] if row[0] not in self._classes]
            attrs["held_out"] = attrs["held_out"] | {"misses": misses}
        return attrs
