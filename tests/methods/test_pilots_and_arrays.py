"""Pilot patterns, pilot sequences and arrays."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import ckmap
from ckmap import AntennaArray, CellFlag, CkmapWarning, SlotFlag

PAIRS = [("auto", "auto"), ("message-passing", "mmse-irc"), ("ici-unaware", "mmse-irc")]
PATTERNS = {
    "comb 2": range(0, 192, 2),
    "comb 4 with an offset": range(3, 192, 4),
    "comb 8": range(0, 192, 8),
    "centred with a DC gap": [*range(-90, -2), *range(3, 91)],
    "far from zero": range(3000, 3120),
    "shuffled and irregular": np.random.default_rng(0).permutation(192)[:70].tolist(),
}


def zadoff_chu(root):
    n = np.arange(192) % 191
    return np.exp(-1j * np.pi * root * n * (n + 1) / 191)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("builder", "estimator"), PAIRS)
@pytest.mark.parametrize("pattern", PATTERNS)
def test_any_pattern_gives_the_delays_and_estimates_between_its_pilots(
    scene, run, builder, estimator, pattern
):
    pilots = scene.but(subcarriers=tuple(PATTERNS[pattern]))
    band = scene.but(subcarriers=tuple(range(min(pilots.subcarriers), max(pilots.subcarriers) + 3)))
    jammed = [] if builder == "ici-unaware" else [(pilots.jammer(1), None, [1, 0] * 7)]
    channel_map = ckmap.build_map(pilots.record(interferers=jammed), num_paths=6, method=builder)
    np.testing.assert_allclose(
        channel_map.cell(0).paths.delays[:3], [path[0] for path in scene.paths], atol=1e-8
    )
    options = {"method": estimator, "output_subcarriers": band.subcarriers}
    assert run(channel_map, pilots.record(5, seed=1), band.channels(5, 1), **options)[0] < -27


@pytest.mark.parametrize("method", ["auto", "mmse-irc"])
@pytest.mark.parametrize(("comb", "target_db"), [(2, -21), (4, -17), (8, -12)])
def test_a_map_of_the_full_band_serves_a_comb(drop, map_of, run, method, comb, target_db):
    test = drop(0).slots(5, training=False)
    sparse = ckmap.Recording(
        test.received[:, 1::comb],
        test.pilots[:, 1::comb],
        test.positions,
        array=test.array,
        subcarrier_spacing=30e3,
    )
    options = {"pilot_subcarriers": range(1, 192, comb), "output_subcarriers": range(192), "method": method}
    assert run(map_of(drop(0)), sparse, test.channels, **options)[0] < target_db


@pytest.mark.parametrize("comb", [2, 4, 8])
@pytest.mark.parametrize("sinr_db", [-10, 20, 60])
def test_combs_stay_better_than_least_squares(drop, run, comb, sinr_db):
    cell = drop(0, subcarriers=range(0, 192, comb))
    with warnings.catch_warnings(action="ignore"):
        channel_map = ckmap.build_map(cell.slots(5))
    assert run(channel_map, cell.slots(sinr_db, training=False))[0] < max(-sinr_db, -59)


@pytest.mark.parametrize("method", ["auto", "message-passing", "omp"])
def test_warns_when_the_combs_ambiguity_touches_the_channel(scene, method):
    long = scene.but(paths=(*scene.paths, (3.3e-6, -2.0, -1.0, 0.2)), subcarriers=tuple(range(0, 192, 8)))
    with pytest.warns(CkmapWarning, match="ambiguity"):
        assert (
            ckmap.build_map(long.record(), num_paths=6, method=method).cell(0).flags
            & CellFlag.DELAY_AMBIGUITY
        )


def test_the_estimator_warns_about_a_comb_too_sparse_for_its_map(scene, run):
    long = scene.but(paths=(*scene.paths, (4.5e-6, -2.0, -1.0, 0.2)))
    comb = long.but(subcarriers=tuple(range(0, 192, 8)))
    with pytest.warns(CkmapWarning, match="ambiguity"):
        nmse, _ = run(
            long.true_map(),
            comb.record(),
            long.channels(14, 0),
            pilot_subcarriers=comb.subcarriers,
            output_subcarriers=range(192),
        )
    assert nmse < -25


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("builder", "estimator"), PAIRS[:2])
@pytest.mark.parametrize("kind", ["zadoff-chu", "qpsk", "16-qam"])
def test_pilot_sequences_do_as_well_as_random_phases(drop, map_of, run, builder, estimator, kind):
    cell = drop(0)
    reference = run(map_of(cell, builder), cell.slots(training=False), method=estimator)[0]
    channel_map = ckmap.build_map(cell.slots(pilots=kind), method=builder)
    assert cell.accuracy_db(channel_map) < cell.accuracy_db(map_of(cell, builder)) + 2.5
    assert run(channel_map, cell.slots(training=False, pilots=kind), method=estimator)[0] < reference + 2


@pytest.mark.parametrize(("builder", "estimator"), PAIRS)
def test_very_weak_pilots_do_not_amplify_their_noise(scene, run, builder, estimator):
    pilots = zadoff_chu(5) * np.where(np.arange(192) % 7 == 3, 1e-3, 2)
    channel_map = ckmap.build_map(scene.record(pilots=pilots), num_paths=3, method=builder)
    assert channel_map.cell(0).paths.powers.sum() == pytest.approx(
        np.mean(np.abs(scene.channels(14, 0)) ** 2), rel=0.02
    )
    assert run(channel_map, scene.record(pilots=pilots, seed=1), method=estimator)[0] < -42


def collided(scene, shift, **options):
    shifted = zadoff_chu(5) * np.exp(-2j * np.pi * shift * np.arange(192))
    return scene.record(pilots=zadoff_chu(5), interferers=[(scene.jammer(2), shifted, None)], **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shift", [1 / 2, 1 / 8, 11 / 12, 0.3])
def test_separates_a_listed_cyclic_shift(scene, run, shift):
    channel_map = ckmap.build_map(collided(scene, shift))
    paths = channel_map.cell(0).paths
    assert paths.powers[np.abs(paths.delays - 0.6e-6) > 0.7e-6].sum() < 1e-3
    assert scene.accuracy_db(channel_map) < -42
    nmse, result = run(channel_map, collided(scene, shift, seed=1, slots=4))
    assert nmse < -30
    assert (result.flags == SlotFlag.PILOT_COLLISION).all()


@pytest.mark.parametrize("method", ["auto", "message-passing", "ici-unaware", "omp"])
@pytest.mark.parametrize(
    ("shift", "listed"), [(0, True), (0.02, True), (1 / 2, False), (1 / 8, False), (0.3, False)]
)
def test_warns_about_a_cyclic_shift_that_it_cannot_separate(scene, method, shift, listed):
    recording = collided(scene, shift)
    with pytest.warns(CkmapWarning, match="cyclic shift"):
        ckmap.build_map(
            recording if listed else replace(recording, interferer_pilots=None), method=method, num_paths=8
        )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("builder", "estimator"), PAIRS)
@pytest.mark.parametrize(
    "array",
    [
        AntennaArray(4, 4, 2),
        AntennaArray(16, 1),
        AntennaArray(1, 5),
        AntennaArray(1, 1),
        AntennaArray(1, 1, 2),
        AntennaArray(3, 3, 1, 0.7, 1.2),
    ],
    ids=str,
)
def test_any_array(scene, run, builder, estimator, array):
    site = scene.but(array=array)
    jammed = [] if builder == "ici-unaware" else [(site.jammer(1), None, [1, 0] * 7)]
    channel_map = ckmap.build_map(site.record(interferers=jammed), num_paths=4, method=builder)
    paths = channel_map.cell(0).paths
    seen = np.array([array.columns > 1, array.rows > 1])
    assert paths.delays[0] == pytest.approx(scene.paths[0][0], abs=5e-9)
    assert paths.spatial_frequencies[0] == pytest.approx(seen * scene.paths[0][1:3], abs=0.02)
    # Three gains per polarization are all that the noise should cost.
    ideal = -10 - 10 * np.log10(192 * array.columns * array.rows / 3)
    assert run(channel_map, site.record(seed=1), method=estimator)[0] < ideal + 4


@pytest.mark.parametrize(("builder", "estimator"), PAIRS[:2])
@pytest.mark.parametrize("count", [2, 3, 6, 12])
def test_a_handful_of_subcarriers(scene, run, builder, estimator, count):
    narrow = scene.but(subcarriers=tuple(range(count)))
    with warnings.catch_warnings(action="ignore"):
        channel_map = ckmap.build_map(narrow.record(snr_db=20), num_paths=3, method=builder)
    assert run(channel_map, narrow.record(snr_db=20, seed=1), method=estimator)[0] < -20
