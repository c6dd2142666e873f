"""Signs that a cell's paths may not be the user's true ones."""

import numpy as np

from ckmap.construction.units import Band
from ckmap.model import CellFlag, Paths, Recording
from ckmap.model.checks import FloatArray

# Paths with less of the power than this do not count towards a channel's extent.
_NOTABLE_SHARE = 0.005

# In periods of the pilots. Cyclic shifts in 5G are multiples of 1/8 or 1/12.
_EMPTY_GAP = 1 / 20
_SHIFT_STEP = 1 / 24
_SHIFT_TOLERANCE = 1 / 160
_BEYOND_ECHOES = 0.22
_WRAPPED = -0.1

# Shares of the power: what would harm the map, and what late echoes rarely reach.
_HARMFUL_SHARE = 0.05
_STRONG_SHARE = 0.25

_COHERENT = 0.8
_FEWEST_SUBCARRIERS = 12  # below this, unrelated sequences look coherent by chance


def of_paths(paths: Paths, band: Band) -> CellFlag:
    """Return the flags that follow from the paths alone."""
    if not len(paths) or not paths.powers.any():
        return CellFlag.NO_PATHS
    flags = CellFlag.DELAY_AMBIGUITY if touches_aliases(paths, band) else CellFlag(0)
    if _has_shifted_copy(*_notable_delays(paths, band), band.axis.stride):
        flags |= CellFlag.PILOT_COLLISION
    return flags


def touches_aliases(paths: Paths, band: Band) -> bool:
    """Whether the paths fill half of a comb's period of delays, or seem to have wrapped around it."""
    if band.axis.stride == 1 or not paths.powers.any():
        return False
    periods, _ = _notable_delays(paths, band)
    return bool(periods[0] < _WRAPPED or periods[-1] - min(periods[0], 0) > 0.5)


def _notable_delays(paths: Paths, band: Band) -> tuple[FloatArray, FloatArray]:
    """Return the delays in order, in periods of the pilots, and their shares of the power."""
    order = np.argsort(paths.delays)
    shares = paths.powers[order] / paths.powers.sum()
    notable = shares >= min(_NOTABLE_SHARE, shares.max())
    return paths.delays[order][notable] / (2 * np.pi * band.seconds_per_radian), shares[notable]


def _has_shifted_copy(periods: FloatArray, shares: FloatArray, stride: int) -> bool:
    """Whether a second channel starts after an empty gap: too strong, late or well placed for an echo."""
    # On a sparse comb, real echoes take up more of the period.
    symbols = periods * min(1, 2 / stride)
    # A channel is compact, unlike the paths that a builder spends on interference.
    ahead = symbols - symbols[:, None]
    compact_shares = ((ahead >= 0) & (ahead < _EMPTY_GAP)) @ shares
    starts = np.flatnonzero(np.diff(symbols, prepend=-np.inf) > _EMPTY_GAP)
    strengths = np.maximum.reduceat(compact_shares, starts)
    main = np.argmax(strengths)
    steps = (periods[starts] - periods[starts[main]]) / _SHIFT_STEP
    unlike_an_echo = (
        (strengths > _STRONG_SHARE)
        | (np.abs(symbols[starts] - symbols[starts[main]]) > _BEYOND_ECHOES)
        | (np.abs(steps - np.round(steps)) * _SHIFT_STEP < _SHIFT_TOLERANCE)
    )
    return bool(np.delete((strengths > _HARMFUL_SHARE) & unlike_an_echo, main).any())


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
