"""The numbers of R's PMA 1.2-4, from dcca's solver, in float64.

Arguments and result fields have PMA's names, with underscores for dots. Arrays have samples in rows.
Results allow both ``result.u`` and ``result["u"]``.
"""

from dcca.pma._cca import cca, cca_permute
from dcca.pma._multi import multi_cca, multi_cca_permute

__all__ = ["cca", "cca_permute", "multi_cca", "multi_cca_permute"]
