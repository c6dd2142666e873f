"""A Sionna uplink with an interferer, in which ckmap takes the place of Sionna's channel estimator.

    python examples/sionna_link.py [--sinr-db DB]

Needs Sionna 2. The user stays in one cell of the map: its CDL clusters keep their delays and directions,
and fade anew in every slot. A user of a neighbouring base station sends on the same resources, with pilots
that the receiver does not know. Every estimator feeds the same interference-rejecting equaliser, which is
given the true covariance of the disturbance, so that the channel estimates are all that differs.
"""

import argparse

import numpy as np
import torch
from sionna.phy import config, mapping, mimo, ofdm, utils
from sionna.phy.channel import AWGN, OFDMChannel, tr38901

import ckmap
from ckmap.io import from_sionna, to_sionna

CARRIER, SPACING, NUM_SUBCARRIERS = 3.5e9, 30e3, 96
NUM_SYMBOLS, PILOT_SYMBOL, BITS_PER_SYMBOL = 3, 0, 4
TRAINING_SLOTS, TEST_SLOTS, INR_DB = 20, 20, 10
ARRAY = ckmap.AntennaArray(columns=8, rows=4)
IDENTITY = torch.eye(ARRAY.num_antennas)
POSITION = (41.0, 17.0)  # metres, as the user would report it


class MapEstimator:
    """Learns a map from received grids, and then is called as Sionna's channel estimators are."""

    def __init__(self, grid, training_grids):
        self.pilots = grid.pilot_pattern.pilots[0, 0]
        recording = ckmap.Recording(*self._slots(training_grids), array=ARRAY, subcarrier_spacing=SPACING)
        self.estimator = ckmap.ChannelEstimator(ckmap.build_map(recording))

    def __call__(self, received, noise_variance):
        result = self.estimator.estimate(*self._slots(received))  # ckmap needs no noise level
        channel = torch.from_numpy(to_sionna(result.channels, ARRAY)).to(received.dtype)
        channel = channel.expand(-1, -1, -1, -1, -1, NUM_SYMBOLS, -1)  # constant over the slot
        error_variance = torch.from_numpy(result.error_variance).float().reshape(-1, 1, 1, 1, 1, 1, 1)
        return channel, error_variance.expand(channel.shape)

    def _slots(self, received):
        positions = np.tile(POSITION, (len(received), 1))
        return from_sionna(received, ARRAY, symbol=PILOT_SYMBOL), self.pilots, positions


class Link:
    """16-QAM from one antenna to the base station's panel, under interference and noise."""

    def __init__(self, sinr_db):
        self.grid = ofdm.ResourceGrid(
            NUM_SYMBOLS,
            NUM_SUBCARRIERS,
            SPACING,
            pilot_pattern="kronecker",
            pilot_ofdm_symbol_indices=[PILOT_SYMBOL],
        )
        self.user = self._channel("C", bearing=0.0)
        self.interferer = self._channel("B", bearing=0.6)
        self.disturbance = 10 ** (-sinr_db / 10)
        self.noise_variance = self.disturbance / (1 + 10 ** (INR_DB / 10))

    def transmit(self, num_slots):
        """Return the bits, the received grids, the user's true channel and the disturbance covariance."""
        bits = mapping.BinarySource()([num_slots, 1, 1, self.grid.num_data_symbols * BITS_PER_SYMBOL])
        sent = ofdm.ResourceGridMapper(self.grid)(mapping.Mapper("qam", BITS_PER_SYMBOL)(bits))
        signal, channel = self.user(sent)
        interference, _ = self.interferer(mapping.QAMSource(2)(list(sent.shape)))
        interference *= (self.disturbance - self.noise_variance) ** 0.5
        samples = interference.reshape(num_slots, ARRAY.num_antennas, -1)
        covariance = samples @ samples.mH / samples.shape[2] + self.noise_variance * IDENTITY
        return bits, AWGN()(signal + interference, self.noise_variance), channel, covariance

    def detect(self, received, channel, error_variance, covariance):
        """Return hard decisions on the bits of the symbols after the pilot."""
        y, h = (
            grid.reshape(len(grid), ARRAY.num_antennas, NUM_SYMBOLS, -1)[:, :, 1:].flatten(2).mT
            for grid in (received, channel)
        )  # [slot, resource element, antenna]
        errors = error_variance.expand(channel.shape).flatten(1).mean(1)
        covariance = covariance + errors[:, None, None] * IDENTITY
        symbols, variance = mimo.lmmse_equalizer(y, h[..., None], covariance[:, None])
        bits = mapping.Demapper("app", "qam", BITS_PER_SYMBOL, hard_out=True)(symbols, variance)
        return bits.reshape(len(bits), 1, 1, -1)

    def _channel(self, model, bearing):
        cdl = tr38901.CDL(
            model,
            delay_spread=300e-9,
            carrier_frequency=CARRIER,
            ut_array=tr38901.Antenna("single", "V", "omni", CARRIER),
            bs_array=tr38901.AntennaArray(ARRAY.rows, ARRAY.columns, "single", "V", "38.901", CARRIER),
            direction="uplink",
            bs_orientation=torch.tensor([bearing, 0.0, 0.0]),
        )
        return OFDMChannel(cdl, self.grid, normalize_channel=True, return_channel=True)


def lmmse_estimator(grid, true_channels):
    """Sionna's LMMSE estimator, with covariances from the clean channels of the training slots."""
    h = true_channels[:, 0, :, 0, 0, PILOT_SYMBOL]  # [slot, antenna, subcarrier]
    frequency = torch.einsum("tan,tam->nm", h, h.conj()) / (len(h) * ARRAY.num_antennas)
    space = torch.einsum("tan,tbn->ab", h, h.conj()) / (len(h) * NUM_SUBCARRIERS)
    time = torch.ones(NUM_SYMBOLS, NUM_SYMBOLS, dtype=h.dtype)
    return ofdm.LMMSEChannelEstimator(grid, time, frequency, space, order="f-s-t")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sinr-db", type=float, default=-10.0, help="per antenna (default -10)")
    link = Link(parser.parse_args().sinr_db)

    _, training_grids, training_channels, _ = link.transmit(TRAINING_SLOTS)
    bits, received, truth, covariance = link.transmit(TEST_SLOTS)
    estimators = {
        "Sionna least squares": ofdm.LSChannelEstimator(link.grid),
        "Sionna LMMSE": lmmse_estimator(link.grid, training_channels),
        "ckmap": MapEstimator(link.grid, training_grids),
        "true channel": lambda *_: (truth, torch.tensor(0.0)),
    }
    print(f"{'estimator':22}{'bit error rate':>16}{'NMSE (dB)':>11}")
    for name, estimator in estimators.items():
        channel, error_variance = estimator(received, torch.tensor(link.disturbance))
        rate = utils.compute_ber(bits, link.detect(received, channel, error_variance, covariance))
        nmse_db = 10 * torch.log10((channel - truth).abs().square().sum() / truth.abs().square().sum())
        print(f"{name:22}{rate:16.4f}{nmse_db:11.1f}")


if __name__ == "__main__":
    config.device, config.seed = "cpu", 1
    main()
