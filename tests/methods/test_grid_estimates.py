"""Resource grids: many ports, many symbols, moving users."""

import pickle
import tracemalloc
from dataclasses import dataclass

import numpy as np
import pytest

import ckmap
from ckmap import SlotFlag
from ckmap.simulation import dmrs_pilots, sounding_pilots

SYMBOL_S = 0.5e-3 / 14
TONES, SLOTS, PATHS = 96, 3, 4
ARRAY = ckmap.AntennaArray(4, 4)


def db(power):
    return 10 * np.log10(power)


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def paths_of(user):
    delays, u, v = np.random.default_rng(user).uniform([0, -3, -2], [1e-6, 3, 2], (PATHS, 3)).T
    return ckmap.Paths(delays, np.column_stack([u, v]), np.array([0.5, 0.25, 0.15, 0.1]), ARRAY)


@pytest.fixture(scope="module")
def estimator():
    """User k is in the cell (3 k, 0)."""
    cells = {(3 * user, 0): ckmap.Cell(paths_of(user), 14, 0.0, diffuse_power=1e-5) for user in range(12)}
    return ckmap.ChannelEstimator(
        ckmap.ChannelMap.from_cells(
            cells,
            cell_size=2,
            array=ARRAY,
            subcarrier_spacing=30e3,
            subcarriers=range(TONES),
            method="auto",
            num_paths=60,
        )
    )


@dataclass
class Grid:
    """Written straight from the model. Per port: its user, amplitude, timing and paths' Doppler shifts."""

    pilots: np.ndarray  # [port, symbol, subcarrier]
    users: object = None
    amplitudes: object = 1.0
    offsets: object = 0.0
    dopplers: object = 0.0
    times: object = None
    noise: float = 0.1

    def __post_init__(self):
        ports, symbols, _ = self.pilots.shape
        self.users = range(ports) if self.users is None else self.users
        self.times = SYMBOL_S * np.arange(symbols) if self.times is None else self.times
        self.positions = np.array([(6.0 * user + 1, 1.0) for user in self.users])
        self.received = np.einsum("pkn,spknm->sknm", self.pilots, self.channels(self.times))
        self.received += np.sqrt(self.noise) * gaussian(np.random.default_rng(1), *self.received.shape)

    def channels(self, times):
        ports = len(self.pilots)
        column, row = np.indices((4, 4)).reshape(2, -1, 1)
        phases = np.exp(2j * np.pi * np.random.default_rng(0).random((ports, SLOTS, PATHS)))
        per_port = (np.broadcast_to(x, ports) for x in (self.amplitudes, self.offsets))
        dopplers, result = np.broadcast_to(self.dopplers, (ports, PATHS)), []
        for user, gains, shifts, amplitude, offset in zip(
            self.users, phases, dopplers, *per_port, strict=True
        ):
            paths = paths_of(user)
            band = np.exp(-2j * np.pi * 30e3 * np.outer(range(TONES), paths.delays + offset))
            panel = np.exp(
                -1j * (column * paths.spatial_frequencies[:, 0] + row * paths.spatial_frequencies[:, 1])
            )
            turns = amplitude * np.sqrt(paths.powers) * np.exp(2j * np.pi * np.outer(times, shifts))
            result.append(np.einsum("sl,kl,nl,ml->sknm", gains, turns, band, panel, optimize=True))
        return np.stack(result, axis=1)

    def run(self, estimator, output_times=None, **options):
        """Per port, the NMSE and the reported over the true error in dB; and the result."""
        result = estimator.estimate_grid(
            self.received,
            self.pilots,
            self.positions,
            symbol_times=self.times,
            output_times=output_times,
            **options,
        )
        truth = self.channels(self.times if output_times is None else output_times)
        errors, powers = (
            np.mean(np.abs(x) ** 2, axis=(0, 2, 3, 4)) for x in (result.channels - truth, truth)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            return db(errors / powers), db(result.error_variance.mean(axis=(0, 2)) / errors), result


def with_pilots_only(pilots):
    return pilots[0][:, pilots[0].any(axis=(0, 2))]


def random_pilots(*shape):
    return np.exp(2j * np.pi * np.random.default_rng(2).random((*shape, TONES)))


PATTERNS = {
    "DMRS type 1": lambda: with_pilots_only(dmrs_pilots(8, range(8), length=2)),
    "DMRS type 2": lambda: with_pilots_only(dmrs_pilots(8, range(12), config_type=2, length=2)),
    "comb 2": lambda: sounding_pilots(8, cyclic_shifts=[0, 2, 4, 6], comb=2),
    "comb 4": lambda: sounding_pilots(8, cyclic_shifts=[0, 3, 6, 9], comb=4),
    "comb 8": lambda: sounding_pilots(8, cyclic_shifts=[0, 3], comb=8),
    "the very same pilots": lambda: np.repeat(random_pilots(1, 1), 2, axis=0),
    "overlapping allocations": lambda: (
        random_pilots(2, 1) * [[np.arange(TONES) < 60], [np.arange(TONES) >= 36]]
    ),
    "a hop between symbols": lambda: random_pilots(1, 2) * [np.arange(TONES) < 48, np.arange(TONES) >= 48],
}


@pytest.mark.parametrize("pattern", PATTERNS)
def test_any_pattern_costs_little_more_than_its_gains(estimator, pattern):
    grid = Grid(PATTERNS[pattern]())
    nmse, honesty, result = grid.run(estimator)
    ideal = db(PATHS * grid.noise / 16 / np.sum(np.abs(grid.pilots) ** 2, axis=(1, 2)))
    assert np.mean(nmse - ideal) < 3.5
    assert abs(honesty.mean()) < 3
    assert not result.flags.any()


def test_estimate_is_the_smallest_grid(estimator):
    grid = Grid(random_pilots(1, 1))
    plain = estimator.estimate(
        grid.received[:, 0], grid.pilots[0, 0], grid.positions[0], return_covariance=True
    )
    result = grid.run(estimator, return_covariance=True)[2]
    np.testing.assert_array_equal(result.channels[:, 0, 0], plain.channels)
    np.testing.assert_array_equal(result.error_variance[:, 0, 0], plain.error_variance)
    np.testing.assert_array_equal(result.interference_covariance, plain.interference_covariance)


def test_elements_without_a_pilot_are_never_read(estimator):
    grid = Grid(dmrs_pilots(8, range(2), additional_positions=1)[0])
    before = grid.run(estimator)[2]
    grid.received[:, ~grid.pilots.any(axis=0)] = np.nan
    np.testing.assert_array_equal(grid.run(estimator)[2].channels, before.channels)


def test_an_allocation_anywhere_and_in_any_order(estimator):
    grid = Grid(random_pilots(1, 1))
    tones = np.random.default_rng(0).permutation(np.arange(60, 84))
    result = estimator.estimate_grid(
        grid.received[:, :, tones], grid.pilots[..., tones], grid.positions, subcarriers=tones
    )
    assert db(np.mean(np.abs(result.channels - grid.channels([0])[:, :, :, tones]) ** 2)) < -27


def test_users_20_db_apart_and_two_ports_of_one_user(estimator):
    grid = Grid(with_pilots_only(dmrs_pilots(8, range(4))), users=[0, 1, 2, 2], amplitudes=[10, 1, 1, 1])
    nmse, honesty, result = grid.run(estimator)
    assert (nmse < [-50, -31, -31, -31]).all()
    assert (np.abs(honesty) < 3).all()
    assert not result.flags.any()


def test_a_silent_port_and_an_absent_user_are_flagged_and_do_no_harm(estimator):
    pilots = with_pilots_only(dmrs_pilots(8, range(4))).copy()
    pilots[3] = 0
    grid = Grid(pilots, amplitudes=[1, 0, 1, 1])
    nmse, _, result = grid.run(estimator)
    assert (result.flags & SlotFlag.NO_SIGNAL > 0).tolist() == [[False, True, False, True]] * SLOTS
    assert not result.channels[:, [1, 3]].any()
    np.testing.assert_allclose(result.error_variance[:, [1, 3]], 1)
    assert nmse[0] < Grid(pilots[:1]).run(estimator)[0] + 0.5


def test_a_port_outside_the_map_is_estimated_without_it(estimator):
    grid = Grid(with_pilots_only(dmrs_pilots(8, range(2), additional_positions=1)), users=[0, 40])
    nmse, _, result = grid.run(estimator)
    assert result.flags.tolist() == [[0, SlotFlag.UNMAPPED]] * SLOTS
    assert (nmse < [-33, -27]).all()


def test_fast_users_are_followed_through_the_slot_from_two_symbols(estimator):
    shifts = np.add.outer([600, -250], [60, -80, 120, 0])
    nmse, honesty, _ = Grid(dmrs_pilots(8, [0, 1], additional_positions=1)[0], dopplers=shifts).run(estimator)
    assert (nmse < -30).all()
    assert (np.abs(honesty) < 3).all()


def test_soundings_are_combined_and_predicted_as_far_as_they_can_be(estimator):
    times = 2.5e-3 * np.arange(8)
    grid = Grid(random_pilots(1, 8), dopplers=[70, 70, -40, -40], times=times + 1e9, noise=10)
    one_sounding = db(PATHS * grid.noise / 16 / TONES)
    assert grid.run(estimator, 1e9 + times[-1:])[0] < one_sounding - 1.5
    nmse, honesty, _ = grid.run(estimator, [1e9 + 20e-3])
    assert nmse < one_sounding + 3
    assert abs(honesty) < 3


@pytest.mark.parametrize("symbols", [1, 4])
def test_where_nothing_can_be_predicted_the_estimate_is_zero_and_says_so(estimator, symbols):
    grid = Grid(random_pilots(1, symbols), dopplers=[90, -60, 20, 150], times=2e-3 * np.arange(symbols))
    nmse, honesty, result = grid.run(estimator, [3.0])
    assert db(np.mean(np.abs(result.channels) ** 2)) < -20
    assert abs(nmse) < 0.5
    assert abs(honesty) < 1


def test_power_sinr_timing_and_frequency_of_each_port(estimator):
    offsets, shifts = np.array([0, 8e-9, -12e-9]), np.array([0.0, 400, -900])
    pilots = dmrs_pilots(8, range(3), additional_positions=2)[0]
    grid = Grid(pilots, amplitudes=[1, 2, 0.5], offsets=offsets, dopplers=shifts[:, None])
    result = grid.run(estimator)[2]
    powers = np.mean(np.abs(grid.channels(grid.times)) ** 2, axis=(2, 3, 4))
    np.testing.assert_allclose(result.powers, powers, rtol=0.05)
    np.testing.assert_allclose(result.sinr_db, db(powers * np.abs(pilots).max() ** 2 / grid.noise), atol=0.4)
    np.testing.assert_allclose(result.timing_offsets, np.tile(offsets, (SLOTS, 1)), atol=4e-9)
    np.testing.assert_allclose(result.frequency_offsets, np.tile(shifts, (SLOTS, 1)), atol=25)
    assert np.isnan(Grid(random_pilots(1, 1)).run(estimator)[2].frequency_offsets).all()


def test_each_port_has_its_own_large_timing_offset(estimator):
    offsets = np.array([3e-7, -2e-7])
    grid = Grid(with_pilots_only(dmrs_pilots(8, range(2), additional_positions=1)), offsets=offsets)
    nmse, _, result = grid.run(ckmap.ChannelEstimator(estimator._map, synchronize=True))
    np.testing.assert_allclose(result.timing_offsets, np.tile(offsets, (SLOTS, 1)), atol=4e-9)
    assert (nmse < -32).all()


def test_the_covariance_of_each_block(estimator):
    grid, rng = Grid(random_pilots(2, 2)), np.random.default_rng(3)
    direction = gaussian(rng, 16)
    grid.received[:, :, 24:48] += 2 * np.exp(2j * np.pi * rng.random((SLOTS, 2, 24, 1))) * direction
    truth = np.tile(grid.noise * np.eye(16, dtype=complex), (8, 1, 1))
    truth[2:4] += 4 * np.outer(direction, direction.conj())
    found = grid.run(estimator, return_covariance=True)[2].block_covariance
    assert found.shape == (SLOTS, 8, 16, 16)
    errors = np.linalg.norm(found - truth, axis=(2, 3)) / np.linalg.norm(truth, axis=(1, 2))
    assert errors[:, 2:4].max() < 0.1
    assert errors.max() < 0.7
    assert np.linalg.eigvalsh(found).min() > grid.noise / 3


def test_threads_and_pickling_change_nothing(estimator):
    grid = Grid(PATTERNS["comb 4"]())
    other = pickle.loads(pickle.dumps(ckmap.ChannelEstimator(estimator._map, threads=2)))
    np.testing.assert_array_equal(grid.run(other)[2].channels, grid.run(estimator)[2].channels)


def test_a_batch_of_another_type_is_converted_in_pieces(estimator):
    grid = Grid(dmrs_pilots(8)[0])
    received = np.broadcast_to(grid.received[:1], (150, *grid.received.shape[1:]))
    tracemalloc.start()
    estimator.estimate_grid(received, grid.pilots, grid.positions, output_times=[2 * SYMBOL_S])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < received.nbytes / 2


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("received", np.ones((2, TONES, 16)), "shape"),
        ("received", np.ones((1, 2, TONES, 8)), "16 antennas"),
        ("received", np.ones((1, 281, 1, 16)), "symbols exceed"),
        ("received", np.full((SLOTS, 2, TONES, 16), np.nan), "NaN"),
        ("pilots", np.ones((2, 3, TONES)), "shape"),
        ("pilots", np.ones((0, 2, TONES)), "at least one port"),
        ("pilots", np.ones((65, 2, TONES)), "ports exceed"),
        ("pilots", np.full((2, 2, TONES), np.inf), "infinity"),
        ("positions", np.ones((SLOTS, 3, 2)), "shape"),
        ("subcarriers", range(5), "one for each"),
        ("symbol_times", [0], "one for each symbol"),
        ("symbol_times", [0, np.nan], "NaN"),
        ("output_times", [np.inf], "infinity"),
        ("output_times", [], "at least one"),
        ("interferer_pilots", np.ones((1, TONES)), "shape"),
        ("interferer_pilots", np.full((1, 2, TONES), np.nan), "NaN"),
    ],
)
def test_bad_input_names_the_argument(estimator, name, value, cause):
    grid = Grid(random_pilots(2, 2))
    arguments = {"received": grid.received, "pilots": grid.pilots, "positions": grid.positions, name: value}
    with pytest.raises(ckmap.InputError, match=f"^{name}: .*{cause}"):
        estimator.estimate_grid(**arguments)


def test_the_papers_estimator_takes_no_grid(estimator):
    with pytest.raises(ckmap.InputError, match=r"^method: expected 'auto'"):
        Grid(random_pilots(1, 1)).run(ckmap.ChannelEstimator(estimator._map, "mmse-irc"))
