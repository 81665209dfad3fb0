"""Blocks that have no penalty: assays by name, and their regions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from dcca._errors import DccaError
from dcca.cli import _arguments as arguments
from dcca.cli._options import _bundle, _repeated

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Assays:
    assay: tuple[str, ...]
    region: tuple[str, ...]

    def load(self, study: xr.DataTree) -> dict[str, Any]:
        """An analysis's `blocks` and `regions`."""
        names = list(self.assay)
        if len(names) < 2 or len(set(names)) < len(names):
            raise DccaError(
                "Name two or more different assays after the study. "
                f"It has: {', '.join(arguments.assays(study)) or 'none'}."
            )
        blocks = {name: arguments.assay(study, name) for name in names}
        regions = arguments.by_assay("--region", tuple(text for text in self.region if "=" in text), names)
        shared = [text for text in self.region if "=" not in text]
        return {"blocks": blocks, "regions": {name: regions.get(name, shared) or None for name in names}}


assay_options = _bundle(
    "assays",
    Assays,
    click.argument("assay", metavar="ASSAY ASSAY...", nargs=-1),
    _repeated("--region", "[ASSAY=]REGION", "Use only this part of every assay, or of one. Can be repeated."),
)
