"""`table`: any of a result's tables, by name."""

import pandas as pd
import xarray as xr

from dcca._errors import DccaError
from dcca.reporting._kind import Table, kind_for
from dcca.results._nodes import Result, kind_of, need_patients

_ELSEWHERE = {
    "features": " Only discover and loci select features with error control.",
    "sets": " Use dcca.explain (dcca explain) with gene sets.",
    "clinical": " Use dcca.explain (dcca explain).",
    "events": " Use dcca.loci (dcca loci), or discover with loci=True.",
    "frequencies": " Use dcca.explain (dcca explain) on a result that has events.",
    "loci": " Use dcca.loci (dcca loci), or discover with loci=True.",
}


def table_named(result: Result, what: str) -> tuple[str, Table]:
    """Return a table's own name and its description, or say why the result does not have it."""
    kind = kind_for(result)
    name, tables = {"table": kind.main, **kind.aliases}.get(what, what), kind.tables(result)
    if name not in tables:
        raise DccaError(
            f"This result of {kind_of(result)} has no table {what!r}. It has: {', '.join(tables)}."
            + _ELSEWHERE.get(name, "")
        )
    if tables[name].patients:
        need_patients(result, f"The table {name!r}")
    return name, tables[name]


def table(result: xr.DataTree, what: str = "table") -> pd.DataFrame:
    """Return one of a result's tables, as `dcca query --what` gives it.

    Parameters
    ----------
    result
        Any result. For the rows in some regions, cut it with `select` first.
    what
        The table's name, such as ``"components"``, ``"regions"``, ``"features"``, ``"loci"`` or ``"scores"``.
        The default is the table that answers the analysis's own question. An unknown name is an error that
        lists those which the result has.

    Returns
    -------
    pandas.DataFrame
        A new table. Positions are 1-based and inclusive, and what is unknown is missing.

    Examples
    --------
    >>> found = dcca.open("found.zarr")
    >>> dcca.table(found, "components")
    >>> dcca.table(dcca.select(found, "ERBB2"), "features")
    """
    return table_named(result, what)[1].make()
