"""A simulated study with a known answer."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from dcca._checks import whole
from dcca._errors import DccaError
from dcca.datatypes._copy_number import CopyNumber
from dcca.datatypes._plain import Continuous
from dcca.datatypes._types import DATA_TYPE, STATED
from dcca.io._matrix import chunk_rows
from dcca.io._place import PathLike
from dcca.io._store import Options, check_target, save
from dcca.io._store import open as open_store
from dcca.stats._random import Stream, generator

_NAMES = np.array([*map(str, range(1, 23)), "X", "Y"], dtype=object)
_MEGABASES = [
    249,
    243,
    198,
    191,
    181,
    171,
    159,
    146,
    141,
    136,
    135,
    134,
    115,
    107,
    103,
    90,
    81,
    78,
    59,
    63,
    48,
    51,
    155,
    59,
]
_EDGES = np.cumsum([0, *_MEGABASES]) * 1_000_000  # the chromosomes laid end to end
PLANTED = (("8", 110_000_000, 130_000_000, 1), ("13", 40_000_000, 58_000_000, -1))
_CARRIERS, _EVENTS, _EVENT_LENGTH, _PROBE_NOISE, _DOSAGE_SHARE, _DOSAGE = 0.3, 15, 15e6, 0.35, 0.6, 3.0
_FOCAL = (
    ("17", 38),
    ("9", 22),
    ("7", 55),
    ("10", 90),
    ("12", 69),
    ("3", 60),
    ("11", 69),
    ("5", 112),
)  # in Mb
_CORE, _SHOULDER, _FOCAL_CARRIERS = 300_000, 150_000, 0.2


@dataclass(frozen=True)
class _Events:
    """Gains and losses, on the chromosomes laid end to end."""

    samples: int
    sample: np.ndarray
    start: np.ndarray
    end: np.ndarray
    height: np.ndarray

    def at(self, sites: np.ndarray) -> np.ndarray:
        begins = np.searchsorted(sites, self.start)
        ends = np.searchsorted(sites, self.end)
        breaks = np.unique(np.r_[0, begins, ends])  # Between these, no sample changes.
        change = np.zeros((len(breaks), self.samples))
        np.add.at(change, (np.searchsorted(breaks, begins), self.sample), self.height)
        np.add.at(change, (np.searchsorted(breaks, ends), self.sample), -self.height)
        return np.cumsum(change, axis=0).repeat(np.diff(breaks, append=len(sites)), axis=0)


def _planted_spans() -> list[tuple[int, int, int]]:
    offsets = dict(zip(_NAMES, _EDGES, strict=False))
    return [(offsets[name] + start, offsets[name] + end, sign) for name, start, end, sign in PLANTED]


def _events(random: np.random.Generator, carrier: np.ndarray) -> _Events:
    sample = np.repeat(np.arange(len(carrier)), random.poisson(_EVENTS, len(carrier)))
    start = random.uniform(0, _EDGES[-1], len(sample))
    end = np.minimum(
        start + random.exponential(_EVENT_LENGTH, len(sample)),
        _EDGES[np.searchsorted(_EDGES, start, "right")],
    )
    height = random.uniform(0.2, 0.6, len(sample)) * random.choice([-1, 1], len(sample))
    parts, who = [(sample, start, end, height)], np.flatnonzero(carrier)
    for lo, hi, sign in _planted_spans():
        parts.append(
            (who, np.full(len(who), lo), np.full(len(who), hi), sign * random.uniform(0.3, 0.6, len(who)))
        )
    return _Events(len(carrier), *(np.concatenate(column) for column in zip(*parts, strict=True)))


def _drivers(count: int, gene_sites: np.ndarray, dosage: np.ndarray) -> np.ndarray:
    """The sites of genes that follow their copy number, one for each focal event."""
    if count > len(_FOCAL):
        raise DccaError(f"focal must be at most {len(_FOCAL)}, but is {count}.")
    following = gene_sites[dosage > 0] if dosage.any() else gene_sites
    wanted = [_EDGES[list(_NAMES).index(name)] + megabase * 1_000_000 for name, megabase in _FOCAL[:count]]
    return np.array([following[abs(following - site).argmin()] for site in wanted], np.int64)


def _with_focal(random: np.random.Generator, events: _Events, drivers: np.ndarray) -> _Events:
    """Gains and losses in turn. Every carrier's event holds the core, and has shoulders of its own."""
    parts = [(events.sample, events.start, events.end, events.height)]
    for number, site in enumerate(drivers):
        who = np.flatnonzero(random.permutation(events.samples) < round(_FOCAL_CARRIERS * events.samples))
        left, right = _CORE / 2 + random.exponential(_SHOULDER, (2, len(who)))
        parts.append((who, site - left, site + right, (-1) ** number * random.uniform(0.8, 1.6, len(who))))
    return _Events(events.samples, *(np.concatenate(column) for column in zip(*parts, strict=True)))


def _marked(assay: xr.Dataset, sites: np.ndarray, drivers: np.ndarray) -> xr.Dataset:
    signs = (abs(sites[:, None] - drivers) <= _CORE / 2) @ (-1) ** np.arange(len(drivers))
    return assay.assign_coords(focal=("feature", signs.astype(np.int8))) if len(drivers) else assay


def _values(
    events: _Events,
    noise: float,
    key: tuple[int, int],
    sites: np.ndarray,
    slope: np.ndarray,
    block_id: Any = None,
) -> np.ndarray:
    random = generator(key[0], Stream.SIMULATE, key[1], block_id[0])
    values = random.standard_normal((len(sites), events.samples), dtype=np.float32) * np.float32(noise)
    levels = events.at(sites[:, 0])
    levels *= slope
    values += levels
    return values


def _assay(
    events: _Events, key: tuple[int, int], prefix: str, sites: np.ndarray, slope: np.ndarray, noise: float
) -> xr.Dataset:
    rows = chunk_rows(events.samples, np.float32)
    columns = [da.from_array(column[:, None], chunks=(rows, 1)) for column in (sites, slope)]
    make, chunks = partial(_values, events, noise, key), (columns[0].chunks[0], (events.samples,))
    matrix = da.map_blocks(make, *columns, chunks=chunks, meta=np.empty((0, 0), np.float32))
    chromosome = np.searchsorted(_EDGES, sites, "right") - 1
    planted = sum(sign * ((sites >= lo) & (sites < hi) & (slope != 0)) for lo, hi, sign in _planted_spans())
    coordinates = {
        "feature": _ids(prefix, len(sites)),
        "sample": _ids("S", events.samples),
        "chromosome": ("feature", _NAMES[chromosome]),
        "position": ("feature", sites - _EDGES[chromosome] + 1),
        "planted": ("feature", np.asarray(planted, dtype=np.int8)),
    }
    return xr.Dataset({"X": (("feature", "sample"), matrix, {"genome": "hg19"})}, coordinates)


def _ids(prefix: str, count: int) -> np.ndarray:
    width = len(str(count))
    return np.array([prefix + str(i).zfill(width) for i in range(1, count + 1)], dtype=object)


def _clinical(random: np.random.Generator, carrier: np.ndarray) -> xr.Dataset:
    n = len(carrier)
    death, last_seen = random.exponential(np.where(carrier, 2.0, 6.0)), random.uniform(2, 12, n)
    subtype = np.where(random.random(n) < np.where(carrier, 0.85, 0.05), "A", random.choice(["B", "C"], n))
    columns = {
        "subtype": subtype.astype(object),
        "time": np.minimum(death, last_seen),
        "event": (death <= last_seen).astype(np.int64),
        "size": 3 + 1.5 * carrier + random.standard_normal(n),
        "carrier": carrier.astype(np.int64),
    }
    return xr.Dataset(
        {name: ("sample", values) for name, values in columns.items()}, {"sample": _ids("S", n)}
    )


def simulate(
    store: PathLike,
    *,
    samples: int = 203,
    probes: int = 386_165,
    genes: int = 17_350,
    focal: int = 0,
    seed: int = 0,
    force: bool = False,
    storage_options: Options = None,
) -> xr.DataTree:
    """Write a study with the nodes `cgh`, `expr` and `clinical`, chunk by chunk, and open it.

    Copy number is random gains and losses plus noise. In 30% of samples, a gain of 8:110-130Mb comes with
    a loss of 13:40-58Mb. 60% of genes follow their copy number. The coordinate `planted` is +1 or -1 for
    the probes and the following genes in those regions. The clinical columns `subtype`, `time` with
    `event`, and `size` depend on `carrier`.

    `focal` plants up to 8 events of about 300 kb, gains and losses in turn, each on a gene that follows it
    and in a fifth of the samples. The coordinate `focal` is then +1 or -1 for the features in them.

    Returns
    -------
    xarray.DataTree
        The study, as `dcca.open` gives it.
    """
    samples, probes, genes = whole("samples", samples, 3), whole("probes", probes), whole("genes", genes)
    check_target(store, force=force, storage_options=storage_options)
    random = generator(whole("seed", seed, 0), Stream.SIMULATE)
    carrier = random.permutation(samples) < round(_CARRIERS * samples)
    events, clinical = _events(random, carrier), _clinical(random, carrier)
    probe_sites = ((np.arange(probes) + 0.5) * (_EDGES[-1] / probes)).astype(np.int64)
    gene_sites = ((np.arange(genes) + random.random(genes)) * (_EDGES[-1] / genes)).astype(np.int64)
    dosage = _DOSAGE * (random.random(genes) < _DOSAGE_SHARE)
    drivers = _drivers(whole("focal", focal, 0), gene_sites, dosage)
    events = _with_focal(random, events, drivers)  # drawn last, so that the rest stays as it is
    cgh = _assay(events, (seed, 0), "probe", probe_sites, np.ones(probes), _PROBE_NOISE)
    expr = _assay(events, (seed, 1), "gene", gene_sites, dosage, 1.0)
    nodes = {
        "cgh": _marked(cgh, probe_sites, drivers),
        "expr": _marked(expr, gene_sites, drivers),
        "clinical": clinical,
    }
    for name, kind in (("cgh", CopyNumber), ("expr", Continuous)):
        nodes[name].variables["X"].encoding = {DATA_TYPE: kind.name, STATED: True}
    save(xr.DataTree.from_dict(nodes), store, force=force, storage_options=storage_options)
    return open_store(store, storage_options=storage_options)
