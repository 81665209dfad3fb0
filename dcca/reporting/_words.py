"""The shape of a summary, and the phrases that summaries share."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

FEW_BLOCKS = 4


@dataclass
class Summary:
    title: str
    finding: list[str]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    highlights: dict[str, pd.DataFrame] = field(default_factory=dict)  # the report has these tables whole
    parts: dict[int, "Summary"] = field(default_factory=dict)  # by component
    notes: list[str] = field(default_factory=list)  # on what was done, which follow the tables


def named(blocks: list[str]) -> str:
    if len(blocks) > FEW_BLOCKS:
        return f"{len(blocks)} blocks"
    return " and ".join(filter(None, [", ".join(blocks[:-1]), blocks[-1]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def p_phrase(p: float, permutations: int) -> str:
    floor = ", the smallest that they allow" if np.isclose(p, 1 / (permutations + 1)) else ""
    return f"p = {p:.3g} from {permutations:,} permutations{floor}"


def verdict(p: float, permutations: int) -> str:
    return f"{'more' if p <= 0.05 else 'not clearly more'} than chance ({p_phrase(p, permutations)})"
