"""Users who repeat their gains, and those who stop doing so."""

from dataclasses import replace

import numpy as np
import pytest

import ckmap

SPACING, PLACE = 30e3, (1.0, 1.0)


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


class Terminal:
    """Twelve paths with fixed gains."""

    def __init__(self, seed=0, array=(4, 4, 1), place=PLACE):
        self.rng, self.array, self.place = np.random.default_rng(seed), ckmap.AntennaArray(*array), place
        self.delays, self.u, self.v = self.rng.uniform([0, -3, -2], [2e-6, 3, 2], (12, 3)).T
        self.gains = np.exp(2j * np.pi * self.rng.random((array[2], 12)))

    def channels(self, slots, tones, fading=0.0, jitter=0.0):
        faded = np.sqrt(fading) * gaussian(self.rng, slots, *self.gains.shape)
        gains = (np.sqrt(1 - fading) * self.gains + faded) * np.exp(
            2j * np.pi * self.rng.random((slots, 1, 1))
        )
        delays = self.delays + jitter * self.rng.uniform(-1, 1, (slots, 1, 1))
        column, row = np.indices((self.array.columns, self.array.rows)).reshape(2, -1, 1)
        band = np.exp(-2j * np.pi * SPACING * np.asarray(tones)[:, None] * delays)
        panel = np.exp(-1j * (column * self.u + row * self.v))
        return np.einsum("tpl,tnl,ml->tnpm", gains / np.sqrt(12), band, panel).reshape(slots, len(tones), -1)

    def record(self, slots=14, snr_db=5.0, tones=range(96), **changes):
        channels = self.channels(slots, tones, **changes)
        pilots = np.exp(2j * np.pi * self.rng.random(channels.shape[:2]))
        received = pilots[..., None] * channels + 10 ** (-snr_db / 20) * gaussian(self.rng, *channels.shape)
        carrier = {"array": self.array, "subcarrier_spacing": SPACING, "subcarriers": np.array(tones)}
        return ckmap.Recording(
            received, pilots, np.tile(self.place, (slots, 1)), channels=channels, **carrier
        )


def forgetful(channel_map):
    """The same paths, with nothing known of their gains."""
    names = "cell_size", "array", "subcarrier_spacing", "subcarriers", "method", "num_paths"
    cells = {
        tuple(index): replace(channel_map.cell(row), memory=None)
        for row, index in enumerate(channel_map.cell_indices.tolist())
    }
    return ckmap.ChannelMap.from_cells(cells, **{name: getattr(channel_map, name) for name in names})


def judged(result, truth):
    """The error, and the reported over the true error, in dB."""
    error = np.mean(np.abs(result.channels - truth) ** 2)
    return 10 * np.log10([error, result.error_variance.mean() / error])


def gain_and_honesty(channel_map, test, placed=True, **options):
    def judge(chosen):
        estimator = ckmap.ChannelEstimator(chosen, pilot_subcarriers=test.subcarriers, **options)
        return judged(
            estimator.estimate(test.received, test.pilots, test.positions if placed else None), test.channels
        )

    error, honesty = judge(channel_map)
    return judge(forgetful(channel_map))[0] - error, honesty


@pytest.mark.parametrize("array", [(4, 4, 1), (4, 2, 2)])
def test_one_factor_is_estimated_in_place_of_all_gains(array):
    terminal = Terminal(array=array)
    gain, honesty = gain_and_honesty(ckmap.build_map(terminal.record()), terminal.record(60, -10))
    assert gain > 10 * np.log10(12 * array[2]) - 3
    assert abs(honesty) < 3


@pytest.mark.parametrize("fading", [0.03, 0.3, 1.0])
@pytest.mark.parametrize("snr_db", [-15, 10])
def test_a_user_who_drives_off_loses_nothing(fading, snr_db):
    terminal = Terminal()
    gain, honesty = gain_and_honesty(
        ckmap.build_map(terminal.record()), terminal.record(40, snr_db, fading=fading)
    )
    assert gain > -0.2
    assert abs(honesty) < 3


def test_a_cell_of_fading_users_is_estimated_as_without_a_memory():
    terminal = Terminal()
    channel_map = ckmap.build_map(terminal.record(fading=1.0))
    assert gain_and_honesty(channel_map, terminal.record(5, 0, fading=1.0))[0] == 0


def test_timing_offsets_leave_the_gains_as_they_are():
    terminal = Terminal()
    channel_map = ckmap.build_map(terminal.record(jitter=200e-9), synchronize=True)
    gain, honesty = gain_and_honesty(channel_map, terminal.record(40, -10, jitter=200e-9), synchronize=True)
    assert gain > 6
    assert abs(honesty) < 3


def test_the_gains_hold_on_other_subcarriers_after_updates_and_in_a_file(tmp_path):
    terminal = Terminal()
    channel_map = ckmap.build_map(terminal.record(2, tones=range(100, 292, 4)))
    for offset in (1, 2, 3, 1, 2):
        channel_map.update(terminal.record(2, tones=range(100 + offset, 292, 4)))
    channel_map.save(tmp_path / "map.h5")
    test = terminal.record(40, -8, tones=range(220, 280))
    assert gain_and_honesty(ckmap.load_map(tmp_path / "map.h5"), test)[0] > 6


def test_two_terminals_in_one_cell_are_both_known():
    terminal = Terminal()
    channel_map, first = ckmap.build_map(terminal.record(7)), terminal.record(40, -10)
    terminal.gains = np.exp(2j * np.pi * terminal.rng.random((1, 12)))
    channel_map.update(terminal.record(7))
    assert min(gain_and_honesty(channel_map, test)[0] for test in (first, terminal.record(40, -10))) > 4


@pytest.fixture(scope="module")
def street():
    terminals = [Terminal(seed, place=(1.0 + 10 * seed, 1.0)) for seed in range(3)]
    channel_map = ckmap.build_map(terminals[0].record())
    for terminal in terminals[1:]:
        channel_map.update(terminal.record())
    return terminals, channel_map


@pytest.mark.filterwarnings("error")
def test_no_position_is_needed(street):
    terminals, channel_map = street
    assert gain_and_honesty(channel_map, terminals[1].record(30, -10), placed=False)[0] > 7


def test_ports_on_the_same_pilots_park_or_move_each_on_its_own(street):
    """Over three symbols, with a frequency offset."""
    terminals, channel_map = street
    rng, times = np.random.default_rng(0), np.array([2, 7, 11]) / 28e3
    truth = np.stack(
        [each.channels(20, range(96), fading) for each, fading in zip(terminals, (0, 1), strict=False)], 1
    )
    truth = truth[:, :, None] * np.exp(2j * np.pi * 200 * times)[:, None, None]
    pilots = np.repeat(np.exp(2j * np.pi * rng.random((20, 1, 3, 96))), 2, axis=1)
    received = (pilots[..., None] * truth).sum(1) + 3 * gaussian(rng, 20, 3, 96, 16)
    positions = np.tile([each.place for each in terminals[:2]], (20, 1, 1))

    def errors(chosen):
        result = ckmap.ChannelEstimator(chosen).estimate_grid(received, pilots, positions, symbol_times=times)
        assert abs(judged(result, truth)[1]) < 3
        return 10 * np.log10(np.mean(np.abs(result.channels - truth) ** 2, axis=(0, 2, 3, 4)))

    parked, moving = errors(forgetful(channel_map)) - errors(channel_map)
    assert parked > 5
    assert moving > -0.2
