"""10,000 permutations of the full array on two worker processes, watching the driver's memory.

    python benchmarks/many.py STUDY

STUDY comes from `dcca simulate`.
"""

import sys
import threading
import warnings

import numpy as np
import psutil

import dcca

if __name__ == "__main__":
    warnings.filterwarnings("error", "Sending large graph")
    study, sizes, done = dcca.open(sys.argv[1]), [], threading.Event()

    def watch() -> None:
        while not done.wait(1):
            sizes.append(psutil.Process().memory_info().rss / 1e6)

    with dcca.cluster.connect({"kind": "local", "workers": 2, "memory": "2GB"}):
        threading.Thread(target=watch, daemon=True).start()
        penalty = {"expr": dcca.Lasso(0.1), "cgh": dcca.Fused(0.1)}
        result = dcca.tune({name: study[name] for name in penalty}, penalty=penalty, permutations=10_000)
        done.set()
    print(f"p = {result['p_value'].item():.5f} after {len(sizes)} s")
    print(
        "Driver's median MB in each quarter:", [round(np.median(part)) for part in np.array_split(sizes, 4)]
    )
