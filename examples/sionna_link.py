"""A coded 5G uplink in Sionna under inter-cell interference, with ckmap as the channel estimator.

    python examples/sionna_link.py [--slots N] [--sinr-db DB ...] [--plot FILE]

Two users send two layers each. They stay in their cells of the map: their CDL clusters keep their delays and
directions, and fade anew in every slot. Two users of a neighbouring base station each send data on half of
the band. Every estimator feeds the same interference-rejecting equaliser, which is given the true covariance
of the disturbance in each resource block, so that the channel estimates are all that differs.
"""

import argparse

import numpy as np
import torch
from sionna.phy import config, mapping, mimo, nr, ofdm
from sionna.phy.channel import ApplyOFDMChannel, GenerateOFDMChannel, tr38901
from sionna.phy.utils import complex_normal

import ckmap
from ckmap.sionna import MapEstimator, record

CARRIER, SPACING_KHZ, BLOCKS, MCS, SPEED = 3.5e9, 30, 4, 10, 30 / 3.6
TRAINING_SLOTS, BATCH, INR_DB = 20, 10, 10
TRAINING_SLOT_NUMBER, TEST_SLOT_NUMBER = 3, 4  # so their DMRS differ
ARRAY = ckmap.AntennaArray(columns=8, rows=2)
POSITIONS = [(41.0, 17.0), (63.0, -35.0)]  # metres, as the users would report them
USERS, INTERFERERS = [("C", 0.4), ("B", -0.5)], [("A", 0.1), ("B", 0.9)]  # CDL model and bearing
PORTS = [[0, 1], [2, 3]]
DMRS = {"dmrs_length": 1, "dmrs_additional_position": 1, "num_cdm_groups_without_data": 2}


def transmitter_for(slot_number, port_sets=PORTS):
    users = []
    for ports in port_sets:
        carrier = nr.CarrierConfig(
            subcarrier_spacing=SPACING_KHZ, n_size_grid=BLOCKS, slot_number=slot_number
        )
        dmrs = nr.PUSCHDMRSConfig(additional_position=DMRS["dmrs_additional_position"], dmrs_port_set=ports)
        tb = nr.TBConfig(mcs_index=MCS)
        users.append(nr.PUSCHConfig(carrier, dmrs, tb, num_layers=2, num_antenna_ports=2))
    return nr.PUSCHTransmitter(users)


def draw_channels(links, antennas, grid, count):
    """[slot, 1, antenna, transmitter, its antenna, symbol, subcarrier], of unit mean power."""
    channels = []
    for model, bearing in links:
        cdl = tr38901.CDL(
            model,
            delay_spread=300e-9,
            carrier_frequency=CARRIER,
            ut_array=tr38901.AntennaArray(1, antennas, "single", "V", "omni", CARRIER),
            bs_array=tr38901.AntennaArray(ARRAY.rows, ARRAY.columns, "single", "V", "38.901", CARRIER),
            direction="uplink",
            bs_orientation=torch.tensor([bearing, 0.0, 0.0]),
            min_speed=SPEED,
        )
        channels.append(GenerateOFDMChannel(cdl, grid, normalize_channel=True)(count))
    return torch.cat(channels, dim=3)


class Slots:
    """Transport blocks, channels, interference and noise, to be mixed at any SINR."""

    def __init__(self, transmitter, count):
        grid = transmitter.resource_grid
        sent, self.bits = transmitter(count)
        self.channel = draw_channels(USERS, 2, grid, count)
        self.signal = ApplyOFDMChannel()(sent, self.channel)

        halves = torch.eye(2).repeat_interleave(grid.fft_size // 2, dim=1)[:, None, None]
        others = draw_channels(INTERFERERS, 1, grid, count) * halves
        interference = ApplyOFDMChannel()(mapping.QAMSource(2)([count, 2, 1, *sent.shape[-2:]]), others)
        self.noise_share = 1 / (1 + 10 ** (INR_DB / 10))
        self.disturbance = (1 - self.noise_share) ** 0.5 * interference
        self.disturbance += complex_normal(self.signal.shape, self.noise_share)
        samples = others.sum(dim=3)[:, 0, :, 0].unflatten(-1, (BLOCKS, 12))
        blocks = torch.einsum("takbn,tckbn->tbac", samples, samples.conj()) / (12 * grid.num_ofdm_symbols)
        self.covariance = (1 - self.noise_share) * blocks + self.noise_share * torch.eye(ARRAY.num_antennas)

    def received(self, disturbance_power):
        return self.signal + disturbance_power**0.5 * self.disturbance


class Equaliser:
    """Sionna's LMMSE detector, with the disturbance `covariance` [slot, block, antenna, antenna]."""

    def __init__(self, transmitter):
        bits = nr.TBConfig(mcs_index=MCS).num_bits_per_symbol
        linear = mimo.LinearDetector("lmmse", "bit", "maxlog", "qam", int(bits))
        streams = mimo.StreamManagement(np.ones((1, len(USERS)), bool), 2)
        self.covariance = None
        self.detector = ofdm.OFDMDetector(
            lambda y, h, errors: linear(
                y, h, errors + self.covariance.repeat_interleave(12, 1)[:, None, None]
            ),
            "bit",
            transmitter.resource_grid,
            streams,
        )

    def __call__(self, y, h_hat, err_var, no):
        return self.detector(y, h_hat, err_var, 0 * no)  # the covariance holds the noise


def sionna_lmmse(slot_number, clean):
    """Sionna's LMMSE estimator, with each user's own covariances from its clean training channels."""
    estimators = []
    for ports, h in zip(PORTS, clean[:, 0].unbind(2), strict=True):  # h: [slot, antenna, layer, symbol, tone]
        grid = transmitter_for(slot_number, [ports]).resource_grid
        samples = (h.movedim(axis, 0).flatten(1) for axis in (3, 4, 1))
        covariances = (rows @ rows.mH / rows.shape[1] for rows in samples)
        estimators.append(nr.PUSCHLMMSEChannelEstimator(grid, *DMRS.values(), *covariances, order="t-f-s"))

    def estimate(y, no):
        each = [estimator(y, no) for estimator in estimators]
        return [torch.cat(parts, dim=3) for parts in zip(*each, strict=True)]

    return estimate


def block_error_rates(sinrs_db, num_slots):
    """Return {estimator: [block error rate at each SINR]}, printing them as they come."""
    earlier, transmitter = transmitter_for(TRAINING_SLOT_NUMBER), transmitter_for(TEST_SLOT_NUMBER)
    training, grid = Slots(earlier, TRAINING_SLOTS), transmitter.resource_grid
    tests = [Slots(transmitter, min(BATCH, num_slots - start)) for start in range(0, num_slots, BATCH)]
    equaliser = Equaliser(transmitter)
    estimators = {
        "Sionna least squares": nr.PUSCHLSChannelEstimator(grid, **DMRS, interpolation_type="lin"),
        "Sionna LMMSE": sionna_lmmse(TEST_SLOT_NUMBER, training.channel),
        "ckmap": None,
        "true channel": "perfect",
    }
    rates = {name: [] for name in estimators}
    print("SINR (dB)", *(f"{name:>22}" for name in estimators))
    for sinr_db in sinrs_db:
        power = 10 ** (-sinr_db / 10)
        recording = record(earlier.resource_grid, training.received(power), POSITIONS, ARRAY)
        estimators["ckmap"] = MapEstimator(ckmap.build_map(recording), grid, POSITIONS)
        for name, estimator in estimators.items():
            receiver = nr.PUSCHReceiver(transmitter, channel_estimator=estimator, mimo_detector=equaliser)
            errors = []
            for slots in tests:
                equaliser.covariance = power * slots.covariance
                bits = receiver(slots.received(power), power, slots.channel)
                errors.append((bits != slots.bits).any(dim=-1))
            rates[name].append(torch.cat(errors).float().mean().item())
        print(f"{sinr_db:9.1f}", *(f"{values[-1]:22.3f}" for values in rates.values()), flush=True)
    return rates


def plot(sinrs_db, rates, num_blocks, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for (name, values), style in zip(rates.items(), ("s-", "^-", "o-", "k--"), strict=True):
        axes.semilogy(sinrs_db, np.where(np.array(values) > 0, values, np.nan), style, label=name)
    axes.set(xlabel="SINR of one layer at one antenna (dB)", ylabel="Block error rate")
    axes.set(title=f"2 users x 2 layers, {ARRAY.num_antennas} antennas, {num_blocks} blocks a point")
    axes.grid(which="both", alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=130)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--slots", type=int, default=40, help="test slots at each SINR (default 40)")
    parser.add_argument("--sinr-db", type=float, nargs="+", default=list(range(-18, -3, 2)))
    parser.add_argument(
        "--plot", default="sionna-link.png", help="where the figure goes (default %(default)s)"
    )
    arguments = parser.parse_args()
    if arguments.slots < 1:
        parser.error("--slots: expected at least 1")
    config.device, config.seed = "cpu", 1
    measured = block_error_rates(arguments.sinr_db, arguments.slots)
    plot(arguments.sinr_db, measured, len(USERS) * arguments.slots, arguments.plot)
