"""The chromosome arms that an assay's probes lie on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dcca.genome._bands import centromeres
from dcca.genome._labels import SEX
from dcca.inputs._places import STRIDE, Places

_ACROCENTRIC = {"13p", "14p", "15p", "21p", "22p"}  # these hold little but repeats
# Men too have two copies outside these bounds (the pseudoautosomal regions). They suit both human builds.
_SINGLE_COPY = {"X": (2_800_000, 154_900_000), "Y": (2_800_000, 59_000_000)}


@dataclass(frozen=True)
class Arm:
    """Positions are on the axis of `Places`."""

    rows: range  # its probes
    chromosome: str
    side: str = ""  # "p" or "q"; without a build, a whole chromosome stands for its arms
    centromere: tuple[int, int] = (0, 0)  # the first base of its bands, and the first after them
    single_copy: tuple[int, int] | None = None  # on X and Y, the stretch of which men have one copy

    @property
    def name(self) -> str:
        return self.chromosome + self.side

    @property
    def is_called(self) -> bool:
        """A man's one X cannot be told from a lost one, so only the autosomes' arms are called."""
        return self.single_copy is None and self.name not in _ACROCENTRIC


def arms_of(places: Places, labels: Sequence[str], genome: str | None) -> list[Arm]:
    arms, middles = [], centromeres(genome) if genome else {}
    for code in np.unique(places.chromosome).tolist():
        offset, label = code * STRIDE, SEX.get(labels[code], labels[code]) if genome else labels[code]
        first, last = np.searchsorted(places.start, [offset, offset + STRIDE]).tolist()
        single = _SINGLE_COPY.get(label)
        single = single and (offset + single[0], offset + single[1])
        if label not in middles:
            arms.append(Arm(range(first, last), label, single_copy=single))
            continue
        start, middle, stop = (offset + x for x in middles[label])
        cut = int(np.searchsorted(places.start, middle))
        arms.append(Arm(range(first, cut), label, "p", (start, stop), single))
        arms.append(Arm(range(cut, last), label, "q", (start, stop), single))
    return [arm for arm in arms if arm.rows]
