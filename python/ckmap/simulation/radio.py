"""What a real receiver does to the signals at its antennas."""

import reprlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ckmap.model import InputError
from ckmap.model.checks import FloatArray, as_array, bounded_int
from ckmap.simulation.scenario import Scenario, check_range, generator

LARGEST_IMPAIRMENT_DB = 100.0
# Far from the streams of the channels and signals, which may have the same seed.
_CHAIN_STREAM, _PHASE_STREAM, _RIPPLE_STREAM = range(1000, 1003)


@dataclass(frozen=True)
class Radio:
    """The receiver's impairments. It is ideal by default, and the same radio in every call.

    Attributes:
        phase_degrees: Each chain has a phase uniform within +- this; 180 for any phase.
        gain_db: Each chain has a gain uniform within +- this.
        delay: Seconds. Each chain has a delay uniform within +- this.
        ripple_db: All chains share a minimum-phase filter whose gain swings by up to +- this.
        ripple_delay: Seconds. The ripple is that of three reflections, the latest of which takes this long.
        weak_antennas: Those whose signal, but not their noise, is `weak_loss_db` down.
        noisy_antennas: Those whose noise is `noisy_excess_db` above that of the others.
        antenna_order: Which element of the array each antenna of the recording is wired to.
        restarts: Each count gives the chains other phases, and leaves the rest as it is.
        seed: Which radio to draw.
    """

    phase_degrees: float = 0.0
    gain_db: float = 0.0
    delay: float = 0.0
    ripple_db: float = 0.0
    ripple_delay: float = 500e-9
    weak_antennas: Sequence[int] = ()
    weak_loss_db: float = 15.0
    noisy_antennas: Sequence[int] = ()
    noisy_excess_db: float = 30.0
    antenna_order: Sequence[int] = ()
    restarts: int = 0
    seed: int = 0

    def __post_init__(self) -> None:
        check_range(self.phase_degrees, "phase_degrees", 0.0, 180.0)
        for name in ("gain_db", "ripple_db", "weak_loss_db", "noisy_excess_db"):
            check_range(getattr(self, name), name, 0.0, LARGEST_IMPAIRMENT_DB)
        for name in ("delay", "ripple_delay"):
            check_range(getattr(self, name), name, 0.0, 1e-3)
        for name in ("weak_antennas", "noisy_antennas", "antenna_order"):
            indices = as_array(getattr(self, name), name).ravel()
            object.__setattr__(self, name, tuple(bounded_int(index, name, 0) for index in indices))
        for name in ("restarts", "seed"):
            object.__setattr__(self, name, bounded_int(getattr(self, name), name, 0))

    def response(self, scenario: Scenario) -> NDArray[np.complex64]:
        """``[subcarrier, antenna]``: what multiplies the signal of each antenna of the recording."""
        antennas, frequencies = scenario.array.num_antennas, scenario.frequencies
        gains, delays = generator(self.seed, _CHAIN_STREAM).uniform(-1, 1, (antennas, 2)).T
        phases = generator([self.seed, self.restarts], _PHASE_STREAM).uniform(-1, 1, antennas)
        levels_db = self.gain_db * gains - self.weak_loss_db * self._among("weak_antennas", antennas)
        turns = phases * self.phase_degrees / 360 - np.outer(frequencies, self.delay * delays)
        chains = 10 ** (levels_db / 20) * np.exp(2j * np.pi * turns)
        return np.asarray(self._ripple(frequencies)[:, None] * chains, np.complex64)

    def noise_levels(self, scenario: Scenario) -> FloatArray:
        """``[antenna]``: the noise's power over that of a good chain."""
        noisy = self._among("noisy_antennas", scenario.array.num_antennas)
        return np.asarray(10 ** (self.noisy_excess_db * noisy / 10))

    def apply(self, channels: NDArray[np.complex64], scenario: Scenario) -> NDArray[np.complex64]:
        """``[..., subcarrier, antenna]`` channels at the elements, as the receiver sees them."""
        antennas = scenario.array.num_antennas
        if self.antenna_order and sorted(self.antenna_order) != list(range(antennas)):
            raise InputError(
                f"antenna_order: expected each of 0 to {antennas - 1} once, "
                f"got {reprlib.repr(self.antenna_order)}"
            )
        wired = np.take(channels, self.antenna_order, axis=-1) if self.antenna_order else channels
        return wired * self.response(scenario)

    def _among(self, name: str, antennas: int) -> NDArray[np.bool_]:
        listed = getattr(self, name)
        if listed and max(listed) >= antennas:
            raise InputError(f"{name}: expected antennas from 0 to {antennas - 1}, got {max(listed)}")
        return np.isin(np.arange(antennas), listed)

    def _ripple(self, frequencies: FloatArray) -> NDArray[np.complex128]:
        """A minimum-phase filter: its logarithm is a sum of delayed terms."""
        shares, turns = generator(self.seed, _RIPPLE_STREAM).random((2, 3))
        delays = self.ripple_delay * np.array([1 / 3, 2 / 3, 1])
        swing = np.exp(2j * np.pi * (turns - np.outer(frequencies, delays))) @ (shares / shares.sum())
        return np.asarray(10 ** (self.ripple_db * swing / 20))
