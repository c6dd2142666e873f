"""Notice that a radio has new phases, and learn them from the cells that a map already knows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ckmap.construction.calibration.probe import Probe, Sketch, middle_of
from ckmap.construction.calibration.trial import Trial
from ckmap.model import Paths, limits
from ckmap.model.antenna_array import aperture_of
from ckmap.model.calibration import Calibration
from ckmap.model.checks import ComplexArray, FloatArray

_TRUST = 100  # the signal-to-noise ratio beyond which old paths are not believed
_ROUNDS = 30


def follow(
    probes: Sequence[Probe], known: Sequence[Sequence[Paths]], calibration: Calibration, most_paths: int
) -> Calibration | None:
    """Return a calibration under which known paths describe the probes, if that is what has changed.

    The other explanation is that the places have. `known` lists, for each probe, the cells that it may be in.
    The paths stay as they are, so the new phases keep the map's angles.
    """
    chains = replace(calibration, antenna_order=None, eigenbeams=None)
    sketches = [[probes[0].sketch_of(paths) for paths in own] for own in known]
    forms = [
        _phase_forms(probe.corrected(chains), own, calibration.mixing)
        for probe, own in zip(middle_of(probes), sketches, strict=True)
    ]
    # Each probe first takes the cell that any phases could make fit. Wrong cells then disagree, and drop out.
    chosen = [int(np.argmax(np.linalg.norm(own, axis=(1, 2)))) for own in forms]
    for _ in range(2):
        form = np.sum([own[k] for own, k in zip(forms, chosen, strict=True)], axis=0)
        phases = _best_phases(form, probes[0].array.polarizations)
        chosen = [int(np.argmax((own @ phases @ phases.conj()).real)) for own in forms]
    starts = [own[k] for own, k in zip(sketches, chosen, strict=True)]

    turned = replace(calibration, gains=calibration.gains * phases)
    restarted = Trial.of(probes, turned, 0, starts, frozenset(["phases"]))
    if not restarted.beats(Trial.of(probes, calibration, 0, starts)):
        return None
    restarted = restarted.refined(0, ("phases", "delays"))
    # Known paths that are a little off may move, here as in the update itself.
    moved = Trial.of(probes, restarted.calibration, most_paths, starts, restarted.parts)
    return restarted.calibration if moved.beats(Trial.of(probes, calibration, most_paths)) else None


def _phase_forms(probe: Probe, sketches: Sequence[Sketch], mixing: ComplexArray | None) -> ComplexArray:
    """[sketch, antenna, antenna] S: under phase factors f, the paths explain f^H S f of the bursts."""
    array, forms = probe.array, []
    weights = probe.moduli / np.maximum(np.linalg.norm(probe.moduli, axis=1, keepdims=True), 1e-30)
    # Each antenna counts alike, so that a noisy one does not decide.
    levels = np.linalg.norm(probe.signals, axis=1, keepdims=True)
    signals = probe.signals / np.where(levels > 0, levels, 1) * weights[..., np.newaxis]
    for sketch in sketches:
        points, powers = np.array(sketch.points), np.tile(sketch.powers, array.polarizations)
        waves = np.kron(np.eye(array.polarizations), aperture_of(array).responses(points[:, 1:]))
        waves = waves if mixing is None else mixing @ waves
        delays = np.exp(1j * np.outer(points[:, 0], probe.subcarriers)).astype(np.complex64)
        delays = np.tile(delays, (array.polarizations, 1))
        timed = _timed(signals, delays, powers, probe) if probe.synchronize else signals
        filtered = (delays @ timed) * waves.conj().T  # [burst, path, antenna]
        gram = (delays * weights[:, np.newaxis] ** 2) @ delays.conj().T * (waves.conj().T @ waves)
        loading = np.diag(array.num_antennas / (_TRUST * np.maximum(powers, 1e-12)))
        forms.append(
            np.sum(filtered.transpose(0, 2, 1) @ np.linalg.solve(gram + loading, filtered).conj(), axis=0)
        )
    return np.array(forms)


def _timed(signals: ComplexArray, delays: ComplexArray, powers: FloatArray, probe: Probe) -> ComplexArray:
    """Give each burst the timing at which its delay profile matches the paths', whatever the phases."""
    step = np.pi / 4 / (np.ptp(probe.subcarriers) + 1)
    reach = int(2 * np.pi * probe.spacing * limits.MAX_TIMING_OFFSET / step)
    size = round(2 * np.pi / step)
    padded = np.zeros((len(signals) + 1, size, max(signals.shape[2], len(powers))), np.complex64)
    rows = probe.subcarriers - probe.subcarriers[0]
    padded[:-1, rows, : signals.shape[2]] = signals
    padded[-1, rows, : len(powers)] = delays.conj().T * np.sqrt(powers)
    spectra = np.fft.rfft(np.sum(np.abs(np.fft.ifft(padded, axis=1)) ** 2, axis=2))
    shifts = np.arange(-reach, reach + 1)
    matches = np.fft.irfft(spectra[:-1] * spectra[-1].conj(), size)[:, shifts % size]
    turns = np.exp(1j * step * np.outer(shifts[matches.argmax(axis=1)], probe.subcarriers))
    return np.asarray(signals * turns[..., np.newaxis], np.complex64)


def _best_phases(form: ComplexArray, polarizations: int) -> ComplexArray:
    """Maximise f^H S f over phase factors, from the eigenvectors: one for each polarization."""
    phases = np.linalg.eigh(form)[1][:, -polarizations:].sum(axis=1)
    for _ in range(_ROUNDS):
        phases = np.exp(1j * np.angle(form @ phases))
    return np.asarray(phases * np.exp(-1j * np.angle(phases.sum())))
