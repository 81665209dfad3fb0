"""How often four small workers read a slow store that none of them can cache.

    python benchmarks/sharded.py FOLDER [ROW ...]

The rows are coarse, which is the default way to tune, and shares and independent, which use every probe.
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
SIZE = {"samples": 800, "probes": 386_165, "genes": 17_350}
PROFILE = {"kind": "local", "workers": 4, "memory": "1.2GB"}
ROWS = {"coarse": ("auto", True), "shares": ("auto", False), "independent": (False, False)}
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


def measure(store: Path, setting: str | bool, coarse: bool) -> tuple[float, float]:
    """Return the seconds, and the times that the store was read."""
    study, ledger = dcca.open(store), store.with_name("ledger")
    assays = {name: study[name]["X"] for name in PENALTY}
    slow = partial(throttled, ledger)
    blocks = {name: x.copy(data=x.data.map_blocks(slow, meta=x.data._meta)) for name, x in assays.items()}
    with dask.config.set({"dcca.shard": setting}), dcca.cluster.connect(PROFILE):
        few = {name: x.isel(feature=slice(None, None, 50)) for name, x in assays.items()}
        dcca.tune(few, penalty=PENALTY, permutations=7)  # loads the kernels
        ledger.write_text("0 0")
        began = time.perf_counter()
        dcca.tune(blocks, penalty=PENALTY, permutations=39, coarse=coarse)
        seconds = time.perf_counter() - began
    reads = float(ledger.read_text().split()[0]) / sum(x.nbytes for x in assays.values())
    return seconds, reads


if __name__ == "__main__":
    logging.getLogger("dcca").addHandler(logging.StreamHandler())
    logging.getLogger("dcca").setLevel(logging.INFO)
    store = Path(sys.argv[1]).resolve() / "sharded.zarr"
    if not store.exists():
        store.parent.mkdir(parents=True, exist_ok=True)
        dcca.simulate(store, **SIZE)
    for name in sys.argv[2:] or ROWS:
        seconds, reads = measure(store, *ROWS[name])
        print(f"{name}: {seconds:.1f} s, {reads:.2f} x the store (target for coarse: 1.5)", flush=True)
