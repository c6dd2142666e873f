"""The builders on uneven pilots and resource grids, and their alarms."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import ckmap
from ckmap import AntennaArray, CkmapWarning, InputError

TONES = np.arange(192)
METHODS = ["auto", "message-passing", "omp"]


def phases(*shape, seed=0):
    return np.exp(2j * np.pi * np.random.default_rng(seed).random(shape))


@pytest.mark.filterwarnings("error")
def test_weak_pilots_are_worth_little_but_never_less_than_none(scene):
    def accuracy(edge):
        pilots = phases(14, 192) * np.where(np.abs(TONES - 95.5) < 60, 1, edge)
        return scene.accuracy_db(ckmap.build_map(scene.record(pilots=pilots), num_paths=3))

    none, faint, weak = accuracy(0), accuracy(1e-9), accuracy(0.1)
    assert none < -45 and faint == pytest.approx(none, abs=1) and weak < none + 1


def test_least_squares_input_gives_the_same_map(drop):
    def loss_db(place):
        recording = place.slots(known_interferers=False)
        divided = replace(
            recording, received=recording.received / recording.pilots[..., None], pilots=np.ones(192)
        )
        original, plain = (place.accuracy_db(ckmap.build_map(each)) for each in (recording, divided))
        return plain - original

    # Rounding alone can lead the greedy search to another end.
    assert abs(np.median([loss_db(drop(seed)) for seed in range(5)])) < 0.7


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "used",
    [
        lambda slot: slot % 4 == TONES // 48,
        lambda slot: slot % 4 == TONES % 4,
        lambda slot: TONES % (1 + slot % 3) == 0,
        lambda slot: (TONES < 24) | (slot % 2 == 0),
        lambda slot: np.full(192, slot > 2),
    ],
    ids=["hops", "comb offsets", "three combs", "two widths", "silent slots"],
)
def test_each_slot_may_cover_its_own_subcarriers(scene, used):
    recording = scene.record(pilots=phases(14, 192) * [used(slot) for slot in range(14)])
    channel_map = ckmap.build_map(recording)
    assert scene.accuracy_db(channel_map) < -33
    assert channel_map.cell(0).noise_variance == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize("method", METHODS)
def test_noise_variance_is_that_of_received_over_pilots(scene, method):
    recording = scene.record(4, pilots=10 * phases(192))
    cell = ckmap.build_map(recording, num_paths=12, method=method).cell(0)
    assert cell.noise_variance == pytest.approx(0.001, rel=3 if method == "omp" else 0.05)


def cover_code_grid(scene):
    """Ports 0 to 2 share the even subcarriers of two symbols, port 3 is silent, and the rest holds data."""
    users = [
        scene.but(paths=tuple((d * (1 - 0.2 * k), u + k, v, p) for d, u, v, p in scene.paths))
        for k in range(4)
    ]
    pilots = np.zeros((8, 4, 3, 192), complex)
    covers = [np.ones((2, 96)), np.ones((2, 1)) * (-1) ** np.arange(96), np.ones(96) * [[1], [-1]]]
    pilots[:, :3, :2, ::2] = phases(8, 1, 1, 96) * covers
    channels = np.stack([user.channels(8, seed) for seed, user in enumerate(users)], axis=1)
    received = np.einsum("spkn,spnm->sknm", pilots, channels) + 0.3 * phases(8, 3, 192, 32, seed=1)
    received += 30 * phases(8, 3, 192, 32, seed=2) * ~pilots.any(axis=1)[..., None]
    positions = np.tile([[1 + 2 * port, 1] for port in range(4)], (8, 1, 1))
    return users, ckmap.Recording.from_grid(
        received, pilots, positions, array=scene.array, subcarrier_spacing=30e3
    )


def test_each_port_of_a_grid_builds_and_updates_its_own_cell(scene):
    users, recording = cover_code_grid(scene)
    with pytest.warns(CkmapWarning, match=r"no paths .* cell \(3, 0\)") as caught:
        channel_map = ckmap.build_map(recording.select(slice(5)))
        channel_map.update(recording.select(slice(5, None)))
    assert len(caught) == 2
    for port, user in enumerate(users[:3]):
        assert channel_map.accuracy_db(user.channels(4, 99), np.tile([1 + 2 * port, 1], (4, 1))) < -42
        assert channel_map.cell(port).num_slots == 8
        assert channel_map.cell(port).noise_variance == pytest.approx(0.09, rel=0.2)


def test_ports_of_one_user_count_as_slots_of_its_cell(scene):
    _, recording = cover_code_grid(scene)
    assert ckmap.build_map(recording, cell_size=10).cell(0).num_slots == 24


def test_methods_that_cannot_take_a_recording_say_so(scene):
    with pytest.raises(InputError, match="resource grids"):
        ckmap.build_map(cover_code_grid(scene)[1], method="message-passing")
    with pytest.raises(InputError, match="divides"):
        ckmap.build_map(scene.record(2, pilots=TONES % 2), method="omp")


def random_paths(rng, late=0.0):
    delays = np.sort(rng.random(12)) * 1e-6 + late * (np.arange(12) == 2)
    powers = np.exp(-np.arange(12) / 4)
    return tuple(
        zip(delays, rng.uniform(-2, 2, 12), rng.uniform(-1, 1, 12), powers / powers.sum(), strict=True)
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("array", [AntennaArray(1, 1), AntennaArray(2, 1), AntennaArray(4, 2)], ids=str)
@pytest.mark.parametrize("method", ["auto", "omp"])
def test_clean_recordings_raise_no_alarm(scene, array, method):
    rng, site = np.random.default_rng(0), scene.but(array=array)
    for seed in range(3):
        echo = site.but(paths=random_paths(rng, 3.5e-6), subcarriers=tuple(range(0, 192, 2))).record(
            seed=seed
        )
        drops = [site.but(paths=random_paths(rng)).record(1, seed=10 * seed + k) for k in range(10)]
        for recording in (
            site.but(paths=random_paths(rng)).record(seed=seed),
            echo,
            ckmap.Recording.concatenate(drops),
        ):
            assert ckmap.build_map(recording, num_paths=12, method=method).cell(0).flags == 0


@pytest.mark.parametrize("method", METHODS)
def test_every_builder_warns_of_timing_offsets(drop, method):
    with pytest.warns(CkmapWarning, match="synchronize=True"):
        ckmap.build_map(drop(0).slots(timing_jitter=2e-7), num_paths=8, method=method)


def test_the_accuracy_of_a_synchronized_map_allows_for_each_slots_timing(drop, map_of, tmp_path):
    ckmap.build_map(drop(0).slots(timing_jitter=3e-7), synchronize=True).save(tmp_path / "site.h5")
    test = drop(0).slots(training=False, timing_jitter=3e-7)
    accuracy = ckmap.load_map(tmp_path / "site.h5").accuracy_db(test.channels, test.positions)
    assert accuracy == pytest.approx(drop(0).accuracy_db(map_of(drop(0))), abs=3)


def test_cover_codes_on_pairs_of_subcarriers_add_no_aliases(scene):
    other = scene.but(paths=((0.3e-6, -2.0, 1.1, 0.6), (0.8e-6, 0.1, -1.5, 0.4)))
    base = phases(8, 1, 1, 192) * (TONES % 6 < 2)
    pilots = np.concatenate([base, base * (-1) ** TONES], axis=1)
    channels = np.stack([scene.channels(8, 0), other.channels(8, 1)], axis=1)
    received = np.einsum("spkn,spnm->sknm", pilots, channels) + 0.3 * phases(8, 1, 192, 32, seed=1)
    positions = np.tile([[1, 1], [9, 1]], (8, 1, 1))
    recording = ckmap.Recording.from_grid(
        received, pilots, positions, array=scene.array, subcarrier_spacing=30e3
    )
    channel_map = ckmap.build_map(recording)
    assert scene.accuracy_db(channel_map) < -35
    assert channel_map.cell(0).paths.delays.max() < 2e-6


def test_one_huge_sample_does_not_hide_the_other_slots(scene):
    recording = scene.record()
    received = recording.received.astype(np.complex64)
    received[3, 5, 7] = 3e38
    with warnings.catch_warnings(action="ignore", category=CkmapWarning):
        assert scene.accuracy_db(ckmap.build_map(replace(recording, received=received))) < -40
