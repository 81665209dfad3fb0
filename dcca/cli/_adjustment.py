"""The options for covariates, strata and the design, and the arguments that they become."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from dcca._errors import DccaError
from dcca.cli._arguments import clinical_column
from dcca.cli._options import _bundle, _repeated, _together, exclude_option

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Adjustment:
    """The clinical columns named as covariates and strata."""

    covariate: tuple[str, ...]
    factor: tuple[str, ...]
    strata: str | None = None
    no_strata: bool = False

    def load(self, study: xr.DataTree) -> dict[str, Any]:
        """An analysis's `covariates`, `factors` and `strata`."""
        if self.strata is not None and self.no_strata:
            raise DccaError("Give either --strata or --no-strata.")
        columns = {name: clinical_column(study, name) for name in (*self.covariate, *self.factor)}
        strata: Any = False if self.no_strata else self.strata
        if strata and strata not in columns:
            strata = clinical_column(study, strata)
        return {"covariates": columns, "factors": self.factor, "strata": strata}


def groups_of(study: xr.DataTree, name: str | None) -> Any:
    """Return an analysis's `groups`. Without a column, the clinical table and the values may show some."""
    from dcca.inputs._grouping import Ungrouped

    if click.get_current_context().meta.get("no_groups"):
        if name is not None:
            raise DccaError("Give either --group or --no-groups.")
        return False
    return Ungrouped(study.children.get("clinical")) if name is None else clinical_column(study, name)


@dataclass(frozen=True)
class Replicated(Adjustment):
    """For an analysis with replicates, which has groups too."""

    group: str | None = None

    def load(self, study: xr.DataTree) -> dict[str, Any]:
        return super().load(study) | {"groups": groups_of(study, self.group)}


def _links(_: Any, __: Any, typed: tuple[str, ...]) -> dict[tuple[str, ...], float] | None:
    design = {}
    for text in typed:
        # A block's name may hold a "=" too, so only a number after the last one is a weight.
        pair, given, weight = text.rpartition("=")
        if not given or not re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?", weight.strip()):
            pair, given = text, ""
        try:
            first, second = pair.split(",")
            design[first, second] = float(weight) if given else 1.0
        except ValueError:
            raise DccaError(f"--link {text}: write it as BLOCK,BLOCK or BLOCK,BLOCK=WEIGHT.") from None
    return {tuple(pair): weight for pair, weight in design.items()} or None


_covariates = _together(
    _repeated("--covariate", "COLUMN", "A clinical column to take out of every feature. Can be repeated."),
    _repeated("--factor", "COLUMN", "A covariate whose numbers are codes, such as plates. Can be repeated."),
    exclude_option,
)
unstratified_options = _bundle("adjustment", Adjustment, _covariates)
_strata = _together(
    click.option(
        "--strata",
        metavar="COLUMN",
        help="Shuffle only within its groups.  [default: the first categorical covariate]",
    ),
    click.option("--no-strata", is_flag=True, help="Shuffle freely, though a covariate is categorical."),
)
covariate_options = _bundle("adjustment", Adjustment, _covariates, _strata)
group_option = _together(
    click.option(
        "--group",
        metavar="COLUMN",
        help="The clinical column of patients or families.  [default: repeats that the ids or values show]",
    ),
    click.option(
        "--no-groups",
        is_flag=True,
        help="Take every sample to be independent.",
        expose_value=False,
        callback=lambda context, _, given: context.meta.update(no_groups=given),  # for `groups_of`
    ),
)
replicated_options = _bundle("adjustment", Replicated, _covariates, _strata, group_option)
design_options = _together(
    click.option(
        "--link",
        "design",
        metavar="BLOCK,BLOCK[=WEIGHT]",
        multiple=True,
        callback=_links,
        help="The design: use only the pairs of blocks named. Can be repeated.",
    ),
    click.option(
        "--pairwise", is_flag=True, help="Keep samples that lack an assay: each pair uses all it shares."
    ),
)


def start_option(default: str) -> Any:
    return click.option(
        "--start",
        type=click.Choice(["plain", "robust"]),
        default=default,
        show_default=True,
        help="robust also tries a start that each block's own factors cannot lead.",
    )
