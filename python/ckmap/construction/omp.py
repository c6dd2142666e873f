"""The OMP-based map: the atoms of a delay-angle grid that best explain all slots of a cell."""

import math

import numpy as np

from ckmap.construction.reference import checked_cell
from ckmap.construction.settings import BuildSettings
from ckmap.kernels.baselines import Pursuit, matching_pursuit
from ckmap.model import Cell, Paths, Recording
from ckmap.model.checks import ComplexArray, FloatArray
from ckmap.model.recording import check_plain

OVERSAMPLING = 4  # grid points per delay tap and per beam
LARGEST_GRID = 2**23  # atoms; a wider band or a larger array gets a coarser grid
NEGATIVE_SHARE = 1 / 8  # of the delay grid, which lies below zero


class GridDictionary:
    """Unit-norm atoms on a uniform grid of delays and spatial frequencies, for one pilot pattern and array.

    Args:
        recording: gives the pattern and the array.
        oversampling: grid points per delay tap and per beam.
        longest_delay: as a share of the symbol. By default the grid spans all that the pattern tells apart.
    """

    def __init__(
        self, recording: Recording, oversampling: int = OVERSAMPLING, longest_delay: float = math.inf
    ) -> None:
        offsets = recording.subcarriers - recording.subcarriers.min()
        comb = max(int(np.gcd.reduce(offsets)), 1)
        self._array, self._bins = recording.array, offsets // comb
        axes = (int(self._bins.max()) + 1, self._array.columns, self._array.rows)
        while oversampling > 1 and math.prod(_grid_size(n, oversampling) for n in axes) > LARGEST_GRID:
            oversampling //= 2
        self._size = _grid_size(axes[0], oversampling)
        count = math.ceil(self._size * min(1.0, longest_delay * comb / (1 - NEGATIVE_SHARE)))
        self._steps = np.arange(count) - int(NEGATIVE_SHARE * count)
        self.delays = self._steps / (self._size * comb * recording.subcarrier_spacing)

        pattern = np.bincount(self._bins, minlength=self._size) * (self._size / len(self._bins))
        self._overlaps = np.fft.ifft(pattern)[np.arange(1 - count, count)]
        self.horizontal, self._columns = _array_axis(self._array.columns, oversampling)
        self.vertical, self._rows = _array_axis(self._array.rows, oversampling)

    def pursue(self, signals: ComplexArray, max_paths: int, stop_level: float = 0.0) -> Pursuit:
        """Run OMP on [slot, subcarrier, antenna] signals of order one; see `matching_pursuit`."""
        return matching_pursuit(
            self._correlate(signals), self._overlaps, self._columns, self._rows, max_paths, stop_level
        )

    def synthesize(self, pursuit: Pursuit) -> ComplexArray:
        """The [slot, subcarrier, antenna] signals that a pursuit stands for."""
        delays, horizontals, verticals = pursuit.atoms.T
        band = np.exp(-2j * np.pi / self._size * np.outer(self._bins, self._steps[delays]))
        panel = np.einsum("cl,rl->lcr", self._columns[:, horizontals], self._rows[:, verticals])
        slots = pursuit.gains.shape[1] // self._array.polarizations
        gains = pursuit.gains.reshape(len(delays), slots, self._array.polarizations)
        shape = (slots, len(delays), self._array.num_antennas)
        signatures = np.einsum("ltp,lcr->tlpcr", gains, panel).reshape(shape)
        return np.asarray(band @ signatures / math.sqrt(len(band)))

    def strongest_disturbance(self, signals: ComplexArray) -> float:
        """The mean score of an atom that holds no path, in the direction where it is highest."""
        beams = self._rows.conj().T @ self._correlate(signals)
        scores = np.abs(np.tensordot(self._columns.conj(), beams, axes=(0, 1))) ** 2
        # Most delays hold no path, so their scores are exponential, with the median ln 2 times the mean.
        return float(np.median(scores, axis=-1).sum(axis=1).max() / math.log(2))

    def _correlate(self, signals: ComplexArray) -> ComplexArray:
        """[snapshot, column, row, delay]; each polarization of each slot is a snapshot."""
        from scipy import fft

        correlations = np.empty((len(signals), signals.shape[2], len(self._steps)), np.complex64)
        padded = np.zeros((signals.shape[2], self._size), np.complex64)
        for signal, correlation in zip(signals, correlations, strict=True):
            padded[:, self._bins] = signal.T / math.sqrt(len(self._bins))
            correlation[...] = fft.ifft(padded, norm="forward")[:, self._steps]
        return correlations.reshape(-1, self._array.columns, self._array.rows, len(self._steps))


def build_omp_cell(
    recording: Recording, settings: BuildSettings, rng: "np.random.Generator", previous: Cell | None
) -> Cell:
    """Take `num_paths` atoms, or fewer if they fit exactly. Interference is treated as white noise."""
    return checked_cell(recording, previous, lambda slots: _build(slots, settings))


def _build(slots: Recording, settings: BuildSettings) -> Cell:
    check_plain(slots, "method 'omp'", divides=True)
    signals = slots.received / slots.pilots[..., None].astype(np.complex128)
    scale = float(np.abs(signals).max()) or 1.0
    signals /= scale
    dictionary = GridDictionary(slots)
    atoms, gains, explained_energy = dictionary.pursue(signals, settings.num_paths)

    entries = signals.size // gains.shape[1]
    powers = np.mean(np.abs(gains) ** 2, axis=1) * scale**2 / entries
    order = np.argsort(-powers, kind="stable")
    delays, horizontals, verticals = atoms[order].T
    frequencies = np.stack([dictionary.horizontal[horizontals], dictionary.vertical[verticals]], axis=1)
    paths = Paths(dictionary.delays[delays], frequencies, powers[order], slots.array)
    residual_energy = max(float(np.vdot(signals, signals).real) - explained_energy, 0.0)
    noise_variance = residual_energy * scale**2 / max(signals.size - gains.size, 1)
    return Cell(
        paths,
        num_slots=slots.num_slots,
        noise_variance=noise_variance,
        iterations=len(paths),
        delay_window=(float(dictionary.delays[0]), float(dictionary.delays[-1])),
    )


def _grid_size(length: int, oversampling: int) -> int:
    return length * oversampling if length > 1 else 1


def _array_axis(length: int, oversampling: int) -> tuple[FloatArray, ComplexArray]:
    """A grid of spatial frequencies, and its [element, grid point] responses."""
    frequencies = 2 * np.pi * np.fft.fftfreq(_grid_size(length, oversampling))
    return frequencies, np.exp(-1j * np.outer(np.arange(length), frequencies)) / math.sqrt(length)
