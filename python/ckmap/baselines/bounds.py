"""Estimators that are given the truth, to show what is possible."""

import numpy as np

from ckmap.baselines.interface import NOTHING, Knowledge, check_same_setting, least_squares, required
from ckmap.model import InputError, MapData, Recording
from ckmap.model.antenna_array import aperture_of
from ckmap.model.checks import ComplexArray, FloatArray, check_type
from ckmap.model.recording import check_plain
from ckmap.simulation import Reception

_RANK_TOLERANCE = 1e-13  # on a Gram matrix
_NOISE_FLOOR = 1e-10  # of the received power, so that a noiseless slot can be whitened


def lower_bound(recording: Recording, knowledge: Knowledge = NOTHING) -> ComplexArray:
    """The closest that the paths of `knowledge.channel_map` come to the true `recording.channels`.

    Its error is the CKM accuracy of the paper's Definition 1, a floor for every estimate on those paths.
    """
    check_type(recording, "recording", Recording)
    check_plain(recording, "this bound")
    channel_map = required(knowledge, "channel_map", MapData)
    check_same_setting(recording, channel_map, "knowledge.channel_map")
    if recording.channels is None:
        raise InputError("recording.channels: expected the true channels, got None")
    rows = channel_map.rows_at(recording.positions)
    estimate = np.zeros_like(recording.channels)
    for row in np.unique(rows):
        slots = np.flatnonzero(rows == row)
        paths = channel_map.paths_at(recording.positions[slots[0]])
        band = _band_responses(recording, paths.delays)
        panel = aperture_of(paths.array).responses(paths.spatial_frequencies)
        truth = recording.channels[slots].reshape(len(slots), len(band), -1, len(panel))
        gram = (band.conj().T @ band) * (panel.conj().T @ panel)
        matched = np.einsum("tnpl,nl->tpl", truth @ panel.conj(), band.conj())
        gains = matched @ np.linalg.pinv(gram, _RANK_TOLERANCE, hermitian=True).T
        estimate[slots] = ((band[:, None] * gains[:, None]) @ panel.T).reshape(len(slots), len(band), -1)
    return estimate


def genie_lmmse(recording: Recording, knowledge: Knowledge = NOTHING) -> ComplexArray:
    """The LMMSE estimate from each slot's true rays and disturbance covariance, in `knowledge.truth`.

    The genie knows every ray's delay, direction and power, but neither its phase nor the interferers' pilots.
    """
    estimate = least_squares(recording)
    truth, array = required(knowledge, "truth", Reception), recording.array
    check_same_setting(recording, truth.recording, "knowledge.truth", "num_slots")
    fields = truth.rays.field_responses(array)[..., : array.polarizations]  # upright elements see one field
    for slot, received in enumerate(recording.received):
        band = _band_responses(recording, truth.rays.delays[slot])
        panel = truth.rays.element_responses(array, slot).T
        # One component of unit variance for each ray and field.
        signatures = np.einsum("lpf,ml->pmlf", fields[slot], panel).reshape(array.num_antennas, -1)
        band = np.repeat(band, fields.shape[-1], axis=1)
        sent = recording.pilots[slot, :, None] * band
        floor = _NOISE_FLOOR * np.mean(np.abs(received) ** 2) * np.eye(array.num_antennas)
        whitened = np.linalg.solve(truth.disturbance_covariance[slot] + floor, signatures)
        gram = (sent.conj().T @ sent) * (signatures.conj().T @ whitened)
        matched = np.sum(sent.conj() * (received @ whitened.conj()), axis=0)
        estimate[slot] = (band * np.linalg.solve(gram + np.eye(len(gram)), matched)) @ signatures.T
    return estimate


def _band_responses(recording: Recording, delays: FloatArray) -> ComplexArray:
    """The [subcarrier, path] responses of some paths."""
    distinct, which = np.unique(delays, return_inverse=True)  # the rays of a cluster share their delay
    band = np.exp(-2j * np.pi * recording.subcarrier_spacing * np.outer(recording.subcarriers, distinct))
    return np.asarray(band[:, which])
