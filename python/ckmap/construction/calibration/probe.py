"""A cell's visits, freed of other senders once, and then examined under one calibration after another."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ckmap.construction.fitting import kernel_visits
from ckmap.kernels.khatri_rao import array_counts
from ckmap.kernels.loader import core
from ckmap.model import AntennaArray, Paths, Recording, limits
from ckmap.model.calibration import Calibration, at_elements
from ckmap.model.checks import ComplexArray, FloatArray, IntArray

NARROW_BAND = 256  # pilots: enough to resolve clusters, and few enough to hide the chains' delays
_WIDEST_COMB = 4  # subcarriers; a wider one would alias delays within a cyclic prefix and its echoes


class Sketch(NamedTuple):
    """Paths for the kernel: [path, 3] delays in radians per subcarrier, u and v; and their powers."""

    points: list[list[float]]
    powers: list[float]


NO_PATHS = Sketch([], [])


@dataclass(frozen=True)
class Finding:
    """What some paths leave of a probe. `Examination` in examination.hpp defines the figures.

    Attributes:
        pull, information: [subcarrier, element].
    """

    sketch: Sketch
    pull: ComplexArray
    information: FloatArray
    evidence: float
    misfit: float


@dataclass(frozen=True)
class Probe:
    """signals = moduli * channel + disturbance, in any unit for each burst of adjacent symbols.

    Attributes:
        signals: [burst, subcarrier, antenna].
        moduli: [burst, subcarrier], zero where there was no pilot.
        subcarriers: in rising order.
    """

    signals: NDArray[np.complex64]
    moduli: NDArray[np.float32]
    subcarriers: IntArray
    spacing: float
    array: AntennaArray
    synchronize: bool

    @classmethod
    def of(cls, recording: Recording, ports: NDArray[np.bool_] | None, *, synchronize: bool) -> Probe:
        """Isolate the slots of a recording, or the [slot, port] that `ports` marks."""
        signals, moduli = core.isolate(*kernel_visits(recording, ports)[0], array_counts(recording.array))
        subcarriers = np.sort(recording.subcarriers)
        return cls(signals, moduli, subcarriers, recording.subcarrier_spacing, recording.array, synchronize)

    def on(self, rows: slice | IntArray) -> Probe:
        """Return the probe on a part of its subcarriers."""
        signals, moduli = self.signals[:, rows], self.moduli[:, rows]
        return replace(self, signals=signals, moduli=moduli, subcarriers=self.subcarriers[rows])

    def thinned(self) -> Probe:
        """Return a wide band's probe on a comb of its pilots, which spans as much for less work."""
        sent = np.flatnonzero(self.moduli.any(axis=0))
        if len(sent) <= 2 * NARROW_BAND:
            return self
        step = _WIDEST_COMB // max(int(np.gcd.reduce(np.diff(self.subcarriers[sent]))), 1)
        return self.on(sent[:: max(min(step, len(sent) // NARROW_BAND), 1)])

    def sketch_of(self, paths: Paths) -> Sketch:
        """Return a map's paths as a start for `examine`."""
        points = np.column_stack([2 * np.pi * self.spacing * paths.delays, paths.spatial_frequencies])
        return Sketch(points.tolist(), (paths.powers / paths.powers.sum()).tolist())

    def noise_levels(self) -> FloatArray:
        """Return [burst, antenna] what the other antennas cannot predict of each, over the typical value."""
        signals = self.signals.astype(complex)
        scatter = signals.transpose(0, 2, 1) @ signals.conj()
        # The loading is for noiseless signals, and for fewer pilots than antennas.
        antennas, pilots = signals.shape[2], np.count_nonzero(self.moduli, axis=1)
        powers = np.einsum("bmm->bm", scatter).real
        loading = np.where(pilots > 2 * antennas, 1e-3, 1)[:, None] * np.median(powers, axis=1, keepdims=True)
        loading += 1e-9 * powers.max(axis=1, keepdims=True)
        levels = 1 / np.einsum("bmm->bm", np.linalg.inv(scatter + loading[..., None] * np.eye(antennas))).real
        return np.asarray(levels / np.median(levels, axis=1, keepdims=True))

    def corrected(self, calibration: Calibration | None) -> Probe:
        """Return the probe as the array's elements saw it."""
        if calibration is None:
            return self
        response = calibration.response(self.subcarriers, self.spacing)
        signals, levels = at_elements(self.signals, response, calibration.mixing)
        return replace(self, signals=signals, moduli=(self.moduli * levels).astype(np.float32))

    def examine(self, calibration: Calibration | None, start: Sketch, most_paths: int) -> Finding:
        """Fit up to `most_paths` from `start`. With zero, only fit the gains of its paths."""
        probe = self.corrected(calibration)
        timing_range = 2 * np.pi * self.spacing * limits.MAX_TIMING_OFFSET if self.synchronize else None
        points, powers, pull, information, evidence, misfit = core.examine(
            probe.signals,
            probe.moduli,
            self.subcarriers,
            array_counts(self.array),
            *start,
            most_paths,
            timing_range,
        )
        return Finding(Sketch(points, powers), pull, information.real.astype(float), evidence, misfit)


def middle_of(probes: Sequence[Probe]) -> Sequence[Probe]:
    """Return the probes on a narrow band in the middle of theirs, or as they are if theirs is not wide."""
    sent = np.flatnonzero(np.any([probe.moduli.any(axis=0) for probe in probes], axis=0))
    if len(sent) <= 2 * NARROW_BAND:
        return probes
    first = (len(sent) - NARROW_BAND) // 2
    return [probe.on(slice(sent[first], sent[first + NARROW_BAND])) for probe in probes]
