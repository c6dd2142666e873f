"""OMP: each slot as a few atoms of a delay-angle grid."""

import numpy as np

from ckmap.baselines.interface import NOTHING, Knowledge, least_squares
from ckmap.baselines.taps import LONGEST_DELAY
from ckmap.construction.omp import GridDictionary
from ckmap.model import Recording
from ckmap.model.checks import ComplexArray, positive_float, positive_int


def omp(
    recording: Recording, knowledge: Knowledge = NOTHING, *, max_paths: int = 100, threshold: float = 6.0
) -> ComplexArray:
    """Estimate each slot by orthogonal matching pursuit over the delays that VBI-MMSE allows.

    It stops after `max_paths` atoms, or when none is `threshold` times stronger than the disturbance from
    the worst direction.
    """
    estimate = least_squares(recording)
    max_paths, threshold = positive_int(max_paths, "max_paths"), positive_float(threshold, "threshold")
    all_delays = GridDictionary(recording, oversampling=1)
    dictionary = GridDictionary(recording, longest_delay=LONGEST_DELAY)
    for slot in estimate[:, None]:
        scale = np.abs(slot).max() or 1.0
        signal = slot / scale
        pursuit = dictionary.pursue(signal, max_paths, threshold * all_delays.strongest_disturbance(signal))
        slot[...] = scale * dictionary.synthesize(pursuit)
    return estimate
