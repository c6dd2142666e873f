"""Signs that a cell's paths may not be the user's true ones."""

import numpy as np

from ckmap.construction.units import Band
from ckmap.model import CellFlag, Paths, Recording

# Paths with less of the power than this do not count towards a channel's extent.
_NOTABLE_SHARE = 0.005

# Cyclic shifts in 5G are at least 1/12 of the pilots' period apart; echoes that late are weak.
_SHIFT_GAP = 1 / 20
_SHIFT_SHARE = 0.1

_COHERENT = 0.8
_FEWEST_SUBCARRIERS = 12  # below this, unrelated sequences look coherent by chance


def of_paths(paths: Paths, band: Band) -> CellFlag:
    """Return the flags that follow from the paths alone."""
    if not len(paths) or not paths.powers.any():
        return CellFlag.NO_PATHS
    order = np.argsort(paths.delays)
    shares = paths.powers[order] / paths.powers.sum()
    notable = shares >= min(_NOTABLE_SHARE, shares.max())
    periods = paths.delays[order][notable] / (2 * np.pi * band.seconds_per_radian)
    flags = CellFlag(0)
    if band.axis.stride > 1 and max(periods[-1], periods[-1] - periods[0]) > 0.5:
        flags |= CellFlag.DELAY_AMBIGUITY
    earlier = np.cumsum(shares)[notable][:-1]
    gaps = np.diff(periods) * (1 if band.axis.stride <= 2 else 2 / band.axis.stride)
    if np.any((gaps > _SHIFT_GAP) & (np.minimum(earlier, 1 - earlier) > _SHIFT_SHARE)):
        flags |= CellFlag.PILOT_COLLISION
    return flags


def shares_sequence(recording: Recording, band: Band) -> bool:
    """Whether a listed interferer's pilots are, in some slot, the user's with a cyclic shift."""
    listed = recording.interferer_pilots
    if listed is None or listed.shape[2] < _FEWEST_SUBCARRIERS:
        return False
    for own, others in zip(recording.pilots, listed, strict=True):
        products = others * (own.conj() / np.abs(own).max())
        totals = np.abs(products).sum(axis=1, keepdims=True)
        if np.abs(band.axis.analyze((products / np.where(totals > 0, totals, 1)).T)).max() > _COHERENT:
            return True
    return False
