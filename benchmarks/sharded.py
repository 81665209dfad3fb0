"""Four workers that can each cache a third of a slow store: on the coarse level, and on every probe with
shares and with independent replicates.

    python benchmarks/sharded.py FOLDER

The store gives 100 MB/s to all its readers together. The study is simulated into FOLDER if it is not there.
"""

import fcntl
import logging
import sys
import time
from functools import partial
from pathlib import Path

import dask
import numpy as np

import dcca

RATE = 100e6  # bytes a second
SIZE = {"samples": 800, "probes": 120_000, "genes": 17_350}
PROFILE = {"kind": "local", "workers": 4, "memory": "850MB"}
PENALTY = {"expr": dcca.Lasso(), "cgh": dcca.Fused(0.1)}


def throttled(ledger: Path, chunk: np.ndarray) -> np.ndarray:
    """The ledger holds the bytes read so far, and the time until which the store is busy."""
    with ledger.open("r+") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        read, busy = map(float, file.read().split())
        busy = max(busy, time.time()) + chunk.nbytes / RATE
        file.seek(0)
        file.write(f"{read + chunk.nbytes} {busy}")
        file.truncate()
    time.sleep(max(busy - time.time(), 0))
    return chunk


def measure(store: Path, setting: str | bool, coarse: bool = False) -> tuple[float, float, np.ndarray]:
    """Seconds, the times that the store was read, and the null correlations."""
    study, ledger = dcca.open(store), store.with_name("ledger")
    assays = {name: study[name]["X"] for name in PENALTY}
    slow = partial(throttled, ledger)
    blocks = {name: x.copy(data=x.data.map_blocks(slow, meta=x.data._meta)) for name, x in assays.items()}
    with dask.config.set({"dcca.shard": setting}), dcca.cluster.connect(PROFILE):
        few = {name: x.isel(feature=slice(None, None, 50)) for name, x in assays.items()}
        dcca.tune(few, penalty=PENALTY, permutations=7)  # loads the kernels
        ledger.write_text("0 0")
        began = time.perf_counter()
        result = dcca.tune(blocks, penalty=PENALTY, permutations=39, coarse=coarse)
        seconds = time.perf_counter() - began
    reads = float(ledger.read_text().split()[0]) / sum(x.nbytes for x in assays.values())
    return seconds, reads, result["tuning"]["null_correlation"].values


if __name__ == "__main__":
    logging.getLogger("dcca").addHandler(logging.StreamHandler())
    logging.getLogger("dcca").setLevel(logging.INFO)
    store = Path(sys.argv[1]).resolve() / "sharded.zarr"
    if not store.exists():
        store.parent.mkdir(parents=True, exist_ok=True)
        dcca.simulate(store, **SIZE)
    megabytes = 4e-6 * SIZE["samples"] * (SIZE["probes"] + SIZE["genes"])
    shares, independent = measure(store, "auto"), measure(store, False)
    runs = {"Coarse": measure(store, "auto", True), "Shares": shares, "Independent": independent}
    for name, (seconds, reads, _) in runs.items():
        print(f"{name}: {seconds:.1f} s, {reads * megabytes:,.0f} MB read, {reads:.2f} x the store")
    seconds, reads, _ = runs["Coarse"]
    met = "met" if reads <= 1.5 and seconds < shares[0] else "MISSED"
    print(
        f"The coarse level takes {seconds / shares[0]:.2f} of the time (target: under 1, in 1.5 reads): {met}"
    )
    print(
        f"Shares are {independent[0] / shares[0]:.1f} x faster (target: 3 x, reading at most 2 x the store)"
    )
    print(f"The null correlations differ by at most {np.abs(shares[2] - independent[2]).max():.1e}")
