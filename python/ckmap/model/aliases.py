"""Whether a comb of pilots can keep a cell's paths apart."""

import numpy as np

from ckmap.model.checks import IntArray
from ckmap.model.paths import Paths

NOTABLE_SHARE = 0.005  # weaker paths do not count towards a channel's extent
_WRAPPED = -0.1  # in periods of the pilots: no channel starts this early


def touches_aliases(paths: Paths, subcarriers: IntArray, subcarrier_spacing: float) -> bool:
    """Whether the paths fill half of a comb's period of delays, or seem to have wrapped around it."""
    stride = int(np.gcd.reduce(np.diff(subcarriers)))
    if stride <= 1 or not paths.powers.any():
        return False
    notable = paths.powers >= min(NOTABLE_SHARE * paths.powers.sum(), paths.powers.max())
    periods = paths.delays[notable] * stride * subcarrier_spacing
    return bool(periods.min() < _WRAPPED or periods.max() - min(periods.min(), 0) > 0.5)
