"""Signs that a cell's paths may not be the user's true ones."""

import numpy as np

from ckmap.construction.fitting import Fit
from ckmap.kernels.loader import core
from ckmap.model import CellFlag, Paths, Recording
from ckmap.model.aliases import NOTABLE_SHARE, touches_aliases
from ckmap.model.checks import ComplexArray, FloatArray

# In symbols. Numerologies are chosen so that echoes fade within the cyclic prefix, which is twice this.
_ECHO_DECAY = 1 / 28
# Evidence, in nats, that a gap is no echo's. Cyclic shifts are usual only on Zadoff-Chu sequences.
_SHIFT_EVIDENCE = {True: 3, False: 30}


def of_fit(fit: Fit, recording: Recording) -> CellFlag:
    """Return all that the default builder's fit of a recording shows."""
    result, found = fit.result, bool(fit.paths.powers.any())
    shifted = (
        found and _evidence_of_shift(fit.paths, recording) > _SHIFT_EVIDENCE[_is_chirp(recording.pilots)]
    )
    holds = {
        CellFlag.NO_PATHS: not found,
        CellFlag.UNSYNCHRONIZED: found and result.unsynchronized,
        CellFlag.TIMING_UNRESOLVED: found and result.timing_unresolved,
        CellFlag.DELAY_AMBIGUITY: touches_aliases(
            fit.paths, np.array([0, result.stride]), recording.subcarrier_spacing
        ),
        CellFlag.PILOT_COLLISION: shifted or result.collision,
        CellFlag.DEAD_ANTENNA: result.dead_antenna,
    }
    return CellFlag(sum(flag for flag, raised in holds.items() if raised))


def shares_sequence(recording: Recording) -> bool:
    """Whether a listed interferer's pilots are, in some slot, the user's with a cyclic shift."""
    if recording.interferer_pilots is None:
        return False
    axis = core.Axis(recording.subcarriers)
    for own, others in zip(recording.pilots, recording.interferer_pilots, strict=True):
        products = others * (own.conj() / np.abs(own).max())
        totals = np.abs(products).sum(axis=1, keepdims=True)
        coherence = np.abs(axis.analyze((products / np.where(totals > 0, totals, 1)).T)).max() ** 2
        # Unrelated sequences have an exponential coherence, of mean 1 / subcarriers, at each shift.
        if coherence > max(0.5, (np.log(recording.interferer_pilots.size) + core.CONVINCING) / len(own)):
            return True
    return False


def _notable_delays(paths: Paths) -> tuple[FloatArray, FloatArray]:
    """Return the delays in order, and their shares of the power."""
    order = np.argsort(paths.delays)
    shares = paths.powers[order] / paths.powers.sum()
    notable = shares >= min(NOTABLE_SHARE, shares.max())
    return paths.delays[order][notable], shares[notable]


def _evidence_of_shift(paths: Paths, recording: Recording) -> float:
    """Return how unlikely the widest gap is for echoes, whose share beyond a gap is exponential."""
    delays, shares = _notable_delays(paths)
    before = np.cumsum(shares)[:-1]
    usual = np.exp(-np.diff(delays) * recording.subcarrier_spacing / _ECHO_DECAY) + NOTABLE_SHARE
    return float(np.max(np.minimum(before, shares.sum() - before) / usual, initial=0))


def _is_chirp(pilots: ComplexArray) -> bool:
    """Whether the first pilots that were sent have a constant second difference of phase, but not zero."""
    rows = pilots.reshape(-1, pilots.shape[-1])
    first = rows[rows.any(axis=1).argmax()]
    turns = np.diff(np.angle(first[first != 0]))
    if len(turns) < 2:
        return False
    return bool(abs(np.exp(1j * np.diff(turns)).mean()) > 0.5 > abs(np.exp(1j * turns).mean()))
