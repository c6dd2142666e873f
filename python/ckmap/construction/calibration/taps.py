"""Starting points for a calibration, from strong delay taps: most are nearly one plane wave."""

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ckmap.construction.calibration.probe import NARROW_BAND, Probe
from ckmap.model import AntennaArray
from ckmap.model.antenna_array import aperture_of
from ckmap.model.checks import FloatArray

Snapshots = NDArray[np.complex64]  # [tap, antenna], of unit length, the clearest first

_TAPS_PER_BURST, _MOST_TAPS = 6, 192
_ANCHORS, _FOCUS_STEPS = 6, 4
_BLUR = 0.05  # the share of a tap that misses the nearest of the searched beams
_OUT_OF_FOCUS = 0.4  # a gain in sharpness; the phases of an ideal array gain up to 0.25 on one cell
_SHARP = 1.25  # beyond this sharpness, phases gain only by moving a tap onto a searched beam
_FINELY_SEARCHED = 256  # main lobes; an array with more gets two beams across each, not three


def strong_taps(probes: Iterable[Probe]) -> Snapshots:
    """Return the peaks of the bursts' delay profiles that are 3 dB above the disturbance."""
    taps, heights = [], []
    for probe in probes:
        for signal, moduli in zip(probe.signals, probe.moduli, strict=True):
            rows = np.flatnonzero(moduli)
            rows = rows[max(len(rows) - NARROW_BAND, 0) // 2 :][:NARROW_BAND]
            if not len(rows):
                continue
            steps = probe.subcarriers[rows] - probe.subcarriers[rows[0]]
            steps //= max(np.gcd.reduce(steps), 1)
            padded = np.zeros((signal.shape[1], 2 << int(steps[-1]).bit_length()), np.complex64)
            padded[:, steps] = signal[rows].T * (moduli[rows] / moduli.max())
            by_delay = np.fft.ifft(padded)
            # Each antenna counts alike, so that a noisy one does not choose the taps.
            powers = by_delay.real**2 + by_delay.imag**2
            profile = _inverse(powers.sum(axis=1)) @ powers
            is_peak = (profile >= np.roll(profile, 1)) & (profile > np.roll(profile, -1))
            peaks = np.flatnonzero(is_peak & (profile > 3 * np.median(profile)))
            peaks = peaks[np.argsort(-profile[peaks], kind="stable")[:_TAPS_PER_BURST]]
            taps.append(by_delay[:, peaks].T)
            heights.append(profile[peaks] * len(profile))
    if not taps:
        return np.empty((0, 0), np.complex64)
    return unit_rows(np.concatenate(taps)[np.argsort(-np.concatenate(heights), kind="stable")[:_MOST_TAPS]])


def levelled(taps: Snapshots) -> Snapshots:
    """Return the taps with the same mean power on every live antenna."""
    return unit_rows(taps * np.sqrt(_inverse(np.sum(np.abs(taps) ** 2, axis=0))))


def unit_rows(taps: NDArray[np.complexfloating]) -> Snapshots:
    """Scale each row to unit length."""
    return np.asarray(taps * _inverse(np.linalg.norm(taps, axis=1))[:, np.newaxis], np.complex64)


def sharpness(taps: Snapshots, array: AntennaArray) -> float:
    """Return how nearly the taps are plane waves: the mean log of their energy over what one leaves."""
    return float(-np.mean(np.log(1 + _BLUR - _beam_powers(taps, array)[1].max(axis=1))))


def plane_waves(taps: Snapshots, array: AntennaArray) -> Snapshots:
    """Return each tap's nearest plane wave, weighted by how well it fits."""
    amplitudes, powers = _beam_powers(taps, array)
    each, best = np.arange(len(taps)), powers.argmax(axis=1)
    weighted = amplitudes[each, :, best] / (1 + _BLUR - powers[each, best, np.newaxis])
    return np.asarray(weighted[..., np.newaxis] * _beams(array).T[best, np.newaxis]).reshape(taps.shape)


def focus(taps: Snapshots, array: AntennaArray) -> Snapshots:
    """Return the [antenna] phase factors without which the taps are most nearly plane waves.

    One tap is taken for a plane wave, and all then refine the phases that this gives.
    """
    # On a lattice any direction will do for that tap: another one only shifts all paths alike. In any other
    # plane a rough one does, which keeps the paths among the directions that are searched.
    aperture = aperture_of(array)
    on_lattice = not aperture.is_solid and (aperture.coordinates % 1 == 0).all()
    if aperture.is_solid:
        waves = _beams(array, 2).T
    else:
        steps = [0.0] if on_lattice else np.pi * np.linspace(-0.8, 0.8, 5)
        waves = aperture.responses(np.reshape(np.meshgrid(steps, steps), (2, -1)).T).T
    waves = np.tile(waves, array.polarizations)
    anchors, judges = (taps[:_ANCHORS], taps) if on_lattice else (taps[:2], taps[: 4 * _ANCHORS])
    starts = (_phases(anchor * wave.conj()) for anchor in anchors for wave in waves)
    phases = max(starts, key=lambda start: sharpness(judges * start.conj(), array))
    for _ in range(_FOCUS_STEPS):
        phases = _phases(np.sum(taps * plane_waves(taps * phases.conj(), array).conj(), axis=0))
    return phases


def is_out_of_focus(taps: Snapshots, array: AntennaArray) -> bool:
    """Whether other phases would make the taps far more like plane waves."""
    if not len(taps):
        return False
    taps = levelled(taps)
    as_it_is = sharpness(taps, array)
    return as_it_is < _SHARP and sharpness(taps * focus(taps, array).conj(), array) > as_it_is + _OUT_OF_FOCUS


def _phases(values: NDArray[np.complexfloating]) -> Snapshots:
    return np.asarray(np.exp(1j * np.angle(values)), np.complex64)


def _inverse(values: FloatArray) -> FloatArray:
    return np.asarray(1 / np.where(values > np.finfo(np.float32).tiny, values, np.inf))


def _beam_powers(taps: Snapshots, array: AntennaArray) -> tuple[Snapshots, FloatArray]:
    """The [tap, polarization, beam] amplitudes, and their [tap, beam] powers."""
    beams = _beams(array)
    amplitudes = (taps.reshape(-1, len(beams)) @ beams.conj()).reshape(len(taps), array.polarizations, -1)
    return amplitudes, np.sum(amplitudes.real**2 + amplitudes.imag**2, axis=1)


@lru_cache(maxsize=2)
def _beams(array: AntennaArray, per_lobe: int = 3) -> Snapshots:
    """[element, beam] plane waves of unit length, from all directions."""
    aperture = aperture_of(array)
    lobes = np.ptp(aperture.coordinates, axis=0) + 1
    lobes, reach = (
        (lobes.max() * np.array([np.pi, np.pi / 2]), (1, 0.5)) if aperture.is_solid else (lobes[:2], (1, 1))
    )
    per_lobe = per_lobe if lobes.prod() <= _FINELY_SEARCHED else 2
    counts = [math.ceil(per_lobe * count) if count > 1 else 1 for count in lobes]
    u, v = np.meshgrid(
        *(2 * np.pi * share * np.fft.fftfreq(n) for n, share in zip(counts, reach, strict=True))
    )
    waves = aperture.responses(np.column_stack([u.ravel(), v.ravel()]))
    return np.asarray(waves / math.sqrt(len(waves)), np.complex64)
