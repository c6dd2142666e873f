"""The estimators that the paper compares against, a learned LMMSE filter, and two bounds.

All are called as `estimator(recording, knowledge)` and return [slot, subcarrier, antenna] channels.
Tuning options are keyword-only. The two baseline maps come from `build_map(method="omp")` and
`build_map(method="ici-unaware")`.
"""

from ckmap.baselines.bounds import genie_lmmse, lower_bound
from ckmap.baselines.interface import Estimator, Knowledge, least_squares
from ckmap.baselines.learned import lmmse_with_history
from ckmap.baselines.pursuit import omp
from ckmap.baselines.turbo import tmp
from ckmap.baselines.variational import vbi_mmse, vbi_mmse_with_history

__all__ = [
    "Estimator",
    "Knowledge",
    "genie_lmmse",
    "least_squares",
    "lmmse_with_history",
    "lower_bound",
    "omp",
    "tmp",
    "vbi_mmse",
    "vbi_mmse_with_history",
]
