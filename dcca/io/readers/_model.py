"""What readers are told, and what they hand to the writer."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from dcca._errors import DccaError

MOST_LINE_BYTES = 128 << 20
MOST_COLUMNS = 10_000_000
MOST_BINS = 20_000_000
BATCH_VALUES = 500_000
GRID_END = (
    "end on the grid"  # a column that names bins, so that they match between cohorts, and is not stored
)


@dataclass(frozen=True)
class Options:
    """The arguments of `ingest` that concern reading, and the notes that reading leaves."""

    samples_in_rows: bool | None = None
    id_column: str | None = None
    chromosome_column: str | None = None
    position_column: str | None = None
    annotation_columns: Sequence[str] = ()
    missing: Sequence[str] = ()
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    position_unit: str = "bp"
    bin_width: int = 100_000
    dtype: str = "float32"
    threads: int = 1
    value_column: str | None = None
    genome: str | None = None
    sex_chromosomes: bool = False
    storage_options: Callable[[str], Mapping[str, Any]] = field(default=lambda url: {})
    study_samples: frozenset[str] = frozenset()  # those of the study's other nodes
    opening_rows: int | None = 2000  # by which a table is recognised; None for all
    notes: list[str] = field(default_factory=list)  # how the file was understood
    marks_met: set[str] = field(default_factory=set)  # those of `missing` that some cell has matched
    warnings: list[str] = field(default_factory=list)  # what may not be what the user meant


@dataclass
class Reading:
    """An assay on its way to the store.

    Labels that run down the rows are complete only once `batches` is spent. `features` has the column
    "feature", then any of "chromosome", "position" and "end" (float base pairs), then annotations.
    """

    format: str
    samples_in_rows: bool
    batches: Iterator[np.ndarray]
    samples: Sequence[str] = ()
    features: pa.Table = None
    sample_places: Any = None  # gives "line 3" or "column 5" for a sample's number
    shape: str = ""  # for the summary, if neither samples nor features are simply in rows
    data_type: str | None = None  # if the format says what the values are
    binned: Any = (
        None  # for segments: a `Binned` with the same rows as `batches`, which needs no scratch file
    )


def too_many(what: str, count: int, most: int, remedy: str) -> DccaError:
    return DccaError(f"{what}: {count:,} is past the limit of {most:,}. {remedy}")
