"""One transmitter's paths in NumPy, batched over slots: the part that both NumPy builders share."""

import numpy as np
from numpy_kernels import energy, newton, phasors
from scipy import fft, ndimage

import ckmap

USUAL_DELAYS = -0.4e-6, 4e-6  # seconds


def delay_grid(recording: ckmap.Recording) -> np.ndarray:
    """Half-tap steps in radians per subcarrier, over the usual delays and wherever the user stands out."""
    bins = 2 * len(recording.subcarriers)
    taps = fft.ifft(recording.received * recording.pilots.conj()[..., None], bins, axis=1)
    profile = energy(taps).sum(axis=(0, 2))
    heard = ndimage.maximum_filter1d(profile > 1.3 * np.median(profile), 5, mode="wrap")
    heard[np.arange(*(round(bins * recording.subcarrier_spacing * delay) for delay in USUAL_DELAYS))] = True
    return np.flatnonzero(heard) * 2 * np.pi / bins


def centred(indices: np.ndarray) -> np.ndarray:
    return (indices - indices.mean(axis=-1, keepdims=True)).astype(np.float32)


class Source:
    """Paths that all slots share (the user's) or that each slot has for itself (an interferer's).

    A steering vector along the band reaches the signal through `pilots` [slot, subcarrier], or else
    through `projector` [direction, subcarrier].
    """

    def __init__(
        self,
        recording: ckmap.Recording,
        grid: np.ndarray,
        count: int,
        shared: bool,
        pilots=None,
        projector=None,
    ):
        self.recording, self.shared, self.pilots, self.projector = recording, shared, pilots, projector
        array, slots = recording.array, recording.num_slots
        self.axes = (
            centred(recording.subcarriers),
            *centred(np.indices((array.columns, array.rows)).reshape(2, -1)),
        )
        angles = (np.arange(2 * size) * np.pi / size for size in (array.columns, array.rows))
        self.delay_grid, self.beam_grid = grid, np.reshape(np.meshgrid(*angles), (2, -1))
        self.delay_probes = phasors(-np.outer(self.delay_grid, self.axes[0]))
        if projector is not None:
            self.delay_probes = self.delay_probes @ projector.conj().T
        self.beam_probes = phasors(-np.transpose(self.axes[1:]) @ self.beam_grid)

        self.found, self.points = 0, np.zeros((count, 3, 1 if shared else slots))
        self.band = np.zeros((slots, count, self.delay_probes.shape[1]), np.complex64)
        self.panel = np.zeros((slots, count, array.num_antennas), np.complex64)
        self.gains = np.zeros((slots, count), np.complex64)

    def add_peak(self, residual: np.ndarray, weights: np.ndarray) -> None:
        """Add the periodogram's highest peak as a path, and take it out of `residual`."""
        plain = residual if self.pilots is None else residual * self.pilots.conj()[..., None]
        power = energy((self.delay_probes @ plain) @ self.beam_probes).reshape(len(residual), -1)
        peaks = (weights[None] @ power if self.shared else power).argmax(axis=1)
        delay, beam = np.divmod(peaks, self.beam_grid.shape[1])
        path, self.found = self.found, self.found + 1
        self.points[path] = self.delay_grid[delay], *self.beam_grid[:, beam]
        self._steer(path, np.zeros((3, 1), np.float32))
        for _ in range(2):
            self._refit_gain(path, residual)
            self.move(path, residual, weights)
        self._refit_gain(path, residual)

    def move(self, path: int, residual: np.ndarray, weights: np.ndarray) -> None:
        """Update the von Mises beliefs of a path against the running residual. `weights` are 1 / noise."""
        gain, band, panel = self.gains[:, path, None], self.band[:, path].copy(), self.panel[:, path].copy()
        along = (residual @ panel.conj()[..., None])[..., 0] + gain * band * energy(panel).sum(
            1, keepdims=True
        )
        across = (band.conj()[:, None] @ residual)[:, 0] + gain * panel * energy(band).sum(1, keepdims=True)
        along = along @ self.projector.conj() if self.pilots is None else along * self.pilots.conj()
        along, across = (2 * weights[:, None] * gain.conj() * part for part in (along, across))
        if self.shared:
            along, across = along.sum(axis=0, keepdims=True), across.sum(axis=0, keepdims=True)

        point, (_, columns, rows) = self.points[path], self.axes
        messages = (
            along,
            across * phasors(-point[2, :, None] * rows),
            across * phasors(-point[1, :, None] * columns),
        )
        fits = [newton(*arguments, 1) for arguments in zip(messages, self.axes, point, strict=True)]
        point[...] = [mode for mode, _ in fits]
        self._steer(path, np.array([-1 / curvature for _, curvature in fits]))
        change = np.stack([band, -self.band[:, path]], axis=2) * gain[..., None]
        residual += change @ np.stack([panel, self.panel[:, path]], axis=1)

    def paths(self, powers: np.ndarray) -> ckmap.Paths:
        delays = self.points[:, 0, 0] / (2 * np.pi * self.recording.subcarrier_spacing)
        return ckmap.Paths(delays, self.points[:, 1:, 0], powers, self.recording.array)

    def _steer(self, path: int, variances: np.ndarray) -> None:
        """Expected steering vectors, with the Gaussian limit in place of the Bessel ratios."""
        band, columns, rows = (
            phasors(mean[:, None] * axis) * np.exp(np.maximum(-0.5 * variance[:, None] * axis**2, -3))
            for mean, variance, axis in zip(self.points[path], variances, self.axes, strict=True)
        )
        self.band[:, path] = band @ self.projector.T if self.pilots is None else band * self.pilots
        self.panel[:, path] = columns * rows

    def _refit_gain(self, path: int, residual: np.ndarray) -> None:
        band, panel = self.band[:, path, :, None], self.panel[:, path, None]
        step = band.conj().swapaxes(1, 2) @ residual @ panel.conj().swapaxes(1, 2)
        step /= len(self.axes[0]) * len(self.axes[1])
        self.gains[:, path] += step[:, 0, 0]
        residual -= (step * band) * panel
