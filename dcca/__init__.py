"""Sparse canonical correlation analysis for genomics, out of core, on Dask."""

from importlib import import_module as _import_module

from dcca._version import __version__ as __version__

# Names load on first use, so that `dcca --help` and workers pay only for what they run.
# Type checkers and editors read the same list from __init__.pyi.
_HOMES = {
    "DccaError": "_errors",
    "DccaWarning": "_errors",
    "Fused": "solver.penalties._penalties",
    "Lasso": "solver.penalties._penalties",
    "Multiclass": "inputs._outcomes",
    "Quantitative": "inputs._outcomes",
    "Survival": "inputs._outcomes",
    "add_to_anndata": "results._anndata",
    "bin_probes": "prepare._bin",
    "by_chromosome": "genome._select",
    "check": "analysis.check._check",
    "cross_map": "analysis.cross._map",
    "cross_products": "analysis._cross_products",
    "denoise": "prepare._denoise",
    "discover": "analysis.discovery._discover",
    "evaluate": "analysis._evaluate",
    "explain": "analysis.explanation._explain",
    "features": "results._features",
    "fit": "analysis._fit",
    "from_anndata": "inputs._anndata",
    "info": "io._info",
    "ingest": "io._ingest",
    "loci": "analysis.loci._loci",
    "open": "io._store",
    "predict": "analysis.prediction._predict",
    "prevalidate": "analysis.prevalidation._prevalidate",
    "rank_normalize": "prepare._rank",
    "regions": "results._regions",
    "report": "reporting._report",
    "save": "reporting._share",
    "scan": "analysis._scan",
    "select": "results._select",
    "simulate": "prepare._simulate",
    "subtypes": "analysis.subtyping._subtypes",
    "table": "reporting._table",
    "top_pairs": "analysis.cross._pairs",
    "transform": "results._transform",
    "tune": "analysis._tune",
    "validate": "analysis.validation._validate",
}
_MODULES = ("cluster", "plot", "pma")

__all__ = [*_HOMES, *_MODULES]


def __getattr__(name: str) -> object:
    if name in _MODULES or name == "sklearn":  # not in __all__, since it needs an extra
        return _import_module(f"dcca.{name}")
    if name in _HOMES:
        return getattr(_import_module(f"dcca.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'dcca' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
