"""Noise, and interferers that are scheduled on some resource blocks of a grid."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ckmap.model.checks import IntArray, positive_int
from ckmap.simulation.channels import draw_interferers
from ckmap.simulation.pilots import draw_pilots
from ckmap.simulation.settings import Link, Scenario, split_disturbance


class Disturbance(NamedTuple):
    signal: NDArray[np.complex64]  # [slot, symbol, subcarrier, antenna]
    symbols: NDArray[np.complex64]  # [slot, interferer, symbol, subcarrier], whether it is active or not
    active: NDArray[np.bool_]  # [slot, interferer, block]
    noise_variance: float
    covariance: NDArray[np.complex128]  # [slot, block, antenna, antenna]


def draw_disturbance(
    scenario: Scenario,
    link: Link,
    num_symbols: int,
    block_of: IntArray,
    interferer_blocks: int | None,
    rng: np.random.Generator,
) -> Disturbance:
    """``block_of`` numbers each subcarrier's block from zero. An interferer's channel holds for its slot."""
    blocks = np.arange(block_of.max() + 1)
    width = len(blocks) if interferer_blocks is None else interferer_blocks
    width = positive_int(width, "interferer_blocks", len(blocks))
    channels = draw_interferers(scenario, rng)
    slots, interferers, subcarriers, antennas = channels.shape
    transmits = (rng.random((slots, interferers, 1)) < link.activity) & (link.inr_db > -math.inf)
    first = np.floor(rng.random((slots, interferers, 1)) * (len(blocks) - width + 1))
    scheduled = (blocks >= first) & (blocks < first + width)
    active = transmits & scheduled
    noise = rng.standard_normal((slots, num_symbols, subcarriers, 2 * antennas), np.float32).view(
        np.complex64
    )
    sequences = [draw_pilots(link.pilots, (slots, interferers, subcarriers), rng) for _ in range(num_symbols)]
    symbols = np.stack(sequences, axis=2) * scheduled[:, :, None, block_of]

    channels *= active[:, :, block_of, None]
    noise_variance, interference = split_disturbance(link, bool(active.any()))
    if active.any():
        energy = np.sum(np.abs(channels) ** 2, dtype=np.float64)
        channels *= math.sqrt(interference * slots * subcarriers * antennas / energy)
    channels = link.radio.apply(channels, scenario)
    levels = link.radio.noise_levels(scenario)
    noise *= np.sqrt(levels).astype(np.float32)
    signal = np.einsum("tikn,tinm->tknm", symbols, channels) + math.sqrt(noise_variance / 2) * noise

    covariance = np.empty((slots, len(blocks), antennas, antennas), np.complex128)
    for block in blocks:
        inside = channels[:, :, block_of == block].astype(np.complex128)
        snapshots = inside.reshape(slots, interferers * inside.shape[2], antennas)
        covariance[:, block] = snapshots.swapaxes(1, 2) @ snapshots.conj() / inside.shape[2]
    return Disturbance(signal, symbols, active, noise_variance, covariance + noise_variance * np.diag(levels))
