"""Read a survey in bounded pieces, in the same way whether it lies in memory or in files."""

from collections.abc import Callable, Iterator

import numpy as np

from ckmap.io.streaming_input import RecordingFiles
from ckmap.model import Recording
from ckmap.model.checks import IntArray

# Both have `positions`, `array`, `subcarrier_spacing`, `subcarriers` and `symbol_times`.
Survey = Recording | RecordingFiles
# From increasing slot numbers to those that are sound, and their recording if there are any.
Reader = Callable[[IntArray], tuple[IntArray, Recording | None]]

_BLOCK_SAMPLES = 2**20  # 8 MiB in single precision


def read_sound(survey: Survey, slots: IntArray) -> tuple[IntArray, Recording | None]:
    """Be the `Reader` of a survey. Slots in memory are all sound."""
    if isinstance(survey, RecordingFiles):
        return survey.read_sound(slots)
    if not len(slots):
        return slots, None
    consecutive = slots[-1] - slots[0] == len(slots) - 1  # which needs no copy
    return slots, survey.select(slice(slots[0], slots[-1] + 1) if consecutive else slots)


def sample_of(population: IntArray, count: int, seed: int) -> IntArray:
    """Return at most `count` of the numbers, in their order.

    They are drawn at random, since an even step could fall in with users who take turns.
    """
    if len(population) <= count:
        return population
    return population[np.sort(np.random.default_rng(seed).choice(len(population), count, replace=False))]


def slots_within(survey: Survey, samples: int) -> int:
    """Return how many slots hold about that many received samples, and at least one."""
    symbols = 1 if survey.symbol_times is None else len(survey.symbol_times)
    return max(samples // (symbols * len(survey.subcarriers) * survey.array.num_antennas), 1)


def blocks_of(survey: Survey, read: Reader, slots: IntArray) -> Iterator[tuple[IntArray, Recording]]:
    """Yield the sound ones of `slots` and their recording, a few megabytes at a time."""
    size = slots_within(survey, _BLOCK_SAMPLES)
    for first in range(0, len(slots), size):
        kept, recording = read(slots[first : first + size])
        if recording is not None:
            yield kept, recording
