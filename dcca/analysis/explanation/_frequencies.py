"""How often each class of patients has each event, and each gain and loss along the genome."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcca.analysis.findings._patients import Patients
from dcca.analysis.loci._calls import low_level
from dcca.datatypes._survey import spaced
from dcca.inputs._columns import ordered_levels
from dcca.inputs._places import STRIDE
from dcca.results._events import UNKNOWN
from dcca.results._explained import FEWEST_PATIENTS
from dcca.segments._segments import Segments
from dcca.stats._fisher import two_sided
from dcca.stats._permutation import q_values

_SITES = 1500  # along the genome, which is as many as a figure can show
_SLAB = 1 << 18  # values of samples x sites that are called at a time


def _fisher(carriers: np.ndarray, patients: np.ndarray, all_carriers: Any, all_patients: Any) -> np.ndarray:
    """Return twice the smaller tail of Fisher's exact test of a class against the rest, or NaN."""
    # A patient may carry an event only in a sample of another class, and no table has room for that.
    carriers = np.maximum(carriers, patients + all_carriers - all_patients)
    p_value = two_sided(carriers, patients, all_carriers, all_patients)
    return np.where((patients > 0) & (patients < all_patients), p_value, np.nan)


class Frequencies:
    """Only classes with enough patients are listed, since a smaller one's counts would describe them."""

    def __init__(self, columns: Mapping[str, np.ndarray], patients: Patients) -> None:
        self._columns = columns
        self._patients = patients
        sizes = {
            (name, level): int(patients.count(values == level))
            for name, values in columns.items()
            for level in ordered_levels(values)
        }
        self._classes = [key for key, size in sizes.items() if size >= FEWEST_PATIENTS]
        self._with_rare = {name for (name, _), size in sizes.items() if size < FEWEST_PATIENTS}

    def _counts(self, marks: np.ndarray) -> np.ndarray:
        """Return classes x columns: the patients of each class who have each mark (samples x columns)."""
        counts = [self._patients.count(marks, self._columns[name] == level) for name, level in self._classes]
        return np.array(counts, int).reshape(len(self._classes), marks.shape[1])

    def _in_column(self, marks: np.ndarray) -> np.ndarray:
        """Return the same for all the patients of whom each class's column is known."""
        totals = {name: self._patients.count(marks, values != "") for name, values in self._columns.items()}
        return np.array([totals[name] for name, _ in self._classes], int).reshape(-1, marks.shape[1])

    def _private(self, patients: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Mark the classes that a shared result must lose, lest a subtraction give a rare class's counts."""
        private = np.zeros(len(self._classes), bool)
        names = np.array([name for name, _ in self._classes], object)
        for name in self._with_rare & set(names):
            own = np.flatnonzero(names == name)
            rest = self._patients.count(known) - patients[own].sum(axis=0)
            smallest = own[patients[own].max(axis=1, initial=0).argmin()]
            private[smallest] = np.any((rest > 0) & (rest < FEWEST_PATIENTS))
        return private

    def of_events(self, events: xr.Dataset) -> dict[str, Any]:
        events = events.isel(feature=events["chosen"].values)
        calls = self._patients.placed(events["carrier"])
        known = calls > UNKNOWN
        carriers = self._counts(calls == 1)
        patients = self._counts(known)
        p_value = np.full(carriers.shape, np.nan)
        if p_value.size:
            p_value = _fisher(carriers, patients, self._in_column(calls == 1), self._in_column(known))
        few = patients < FEWEST_PATIENTS  # a class may be large, and have few patients with this assay
        p_value[few] = np.nan
        classes = pd.DataFrame(self._classes, columns=["column", "level"], dtype=object)
        cells = {
            "carriers": np.where(few, 0, carriers),
            "patients": np.where(few, 0, patients),
            "p_value": p_value,
            "q_value": q_values(p_value.ravel()).reshape(p_value.shape),
        }
        return {
            "level_column": ("level", classes["column"].to_numpy()),
            "level_name": ("level", classes["level"].to_numpy()),
            "level_private": ("level", self._private(np.where(few, 0, patients), known)),
            "counted_event": ("counted", events["feature"].values),
            **{f"level_{name}": (("level", "counted"), values) for name, values in cells.items()},
        }

    def along_genome(self, segments: Segments, samples: np.ndarray, min_change: float) -> dict[str, Any]:
        """`samples` marks the patients' samples that the segments have. As for arms, X and Y are left out."""
        sites = spaced(len(segments.probes), _SITES)
        sites = sites[np.array([arm.is_called for arm in segments.arms])[segments.arm_of(sites)]]
        shares: dict[str, list[np.ndarray]] = {"gain": [], "loss": []}
        for part in np.array_split(sites, 1 + len(sites) * len(samples) // _SLAB):
            calls = np.full((len(samples), len(part)), np.nan, np.float32)
            calls[samples] = low_level(segments.at(part), min_change)
            patients = self._counts(~np.isnan(calls))
            patients = np.where(patients >= FEWEST_PATIENTS, patients, np.nan)
            shares["gain"].append(self._counts(calls > 0) / patients)
            shares["loss"].append(self._counts(calls < 0) / patients)
        chromosome = np.array([arm.chromosome for arm in segments.arms], object)[segments.arm_of(sites)]
        return {
            "site_chromosome": ("site", chromosome),
            "site_position": ("site", segments.probes.middle[sites] % STRIDE),
            "level_with_copies": ("level", self._counts(samples[:, None])[:, 0]),
            **{f"level_{k}": (("level", "site"), np.hstack(x, dtype=np.float32)) for k, x in shares.items()},
        }
