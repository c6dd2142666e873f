"""The posterior over cells, on a street whose paths change smoothly with the position."""

import pickle

import numpy as np
import pytest

import ckmap
from ckmap import SlotFlag
from ckmap.estimation.index import SignatureIndex
from ckmap.kernels.signatures import Signatures
from ckmap.model.grid import CLUSTER_ROW
from ckmap.model.kmeans import kmeans, nearest
from ckmap.model.map_data import table_of

SPACING, TONES, ARRAY, SIDE = 120e3, np.arange(96), ckmap.AntennaArray(8, 2), 40
SOURCES = np.array([(-15, 20), (20, -20), (60, 50), (25, 65)])
POWERS = np.array([0.4, 0.3, 0.2, 0.1])


def paths_at(position):
    """Each path seems to come from a source beside the site."""
    x, y = (position - SOURCES).T
    bearings = np.arctan2(y, x)
    delays = np.hypot(x, y) / 3e8 + 2e-7 * np.arange(4)
    return ckmap.Paths(delays, np.c_[1.5 * np.sin(bearings) + np.arange(4), np.cos(bearings)], POWERS, ARRAY)


def map_from(cells):
    return ckmap.ChannelMap.from_cells(
        cells,
        cell_size=2,
        array=ARRAY,
        subcarrier_spacing=SPACING,
        subcarriers=TONES,
        method="auto",
        num_paths=60,
    )


def cell_of(index, slots=14):
    return ckmap.Cell(paths_at(2.0 * np.array(index) + 1), slots, 0.0, diffuse_power=2e-3)


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5


def users(count, seed=0, snr_db=-5.0):
    """Returns received signals for pilots of one, the channels and the positions."""
    rng = np.random.default_rng(seed)
    positions, channels = rng.uniform(4, SIDE - 4, (count, 2)), []
    for paths in map(paths_at, positions):
        panel = np.exp(-1j * paths.spatial_frequencies @ np.indices((8, 2)).reshape(2, -1))
        band = np.exp(-2j * np.pi * SPACING * np.outer(TONES, paths.delays))
        channels.append(band * gaussian(rng, 4) * POWERS**0.5 @ panel)
    return channels + 10 ** (-snr_db / 20) * gaussian(rng, count, 96, 16), np.array(channels), positions


def nmse_db(result, channels):
    return 10 * np.log10(np.mean(np.abs(result.channels - channels) ** 2) / np.mean(np.abs(channels) ** 2))


def misses(result, positions):
    return np.linalg.norm(result.positions - positions, axis=-1)


ONES, INDICES = np.ones(96), list(np.ndindex(SIDE // 2, SIDE // 2))


@pytest.fixture(scope="module")
def site():
    return map_from({index: cell_of(index) for index in INDICES})


@pytest.fixture(scope="module")
def estimator(site):
    return ckmap.ChannelEstimator(site)


def test_an_exact_fix_in_a_surveyed_cell_is_returned_and_builds_no_index(site, monkeypatch):
    monkeypatch.setattr(SignatureIndex, "__init__", None)
    received, _, positions = users(10)
    result = ckmap.ChannelEstimator(site).estimate(received, ONES, positions)
    np.testing.assert_array_equal(result.positions, positions)
    assert not result.position_errors.any()
    assert not result.flags.any()


@pytest.mark.parametrize("error", [None, 1.5, 7.0])
@pytest.mark.parametrize("snr_db", [-10, 0])
def test_a_poor_fix_or_none_costs_little_and_the_uncertainty_is_calibrated(estimator, error, snr_db):
    received, channels, positions = users(60, snr_db=snr_db)
    fixes = error and positions + error * np.random.default_rng(1).normal(size=positions.shape)
    result = estimator.estimate(received, ONES, fixes, position_error=error or 0)
    assert nmse_db(result, channels) < nmse_db(estimator.estimate(received, ONES, positions), channels) + 2.5
    found = ~np.isnan(result.position_errors)
    assert found.mean() > 0.9
    assert np.mean(result.flags[found] != 0) < 0.03
    assert np.median(misses(result, positions)[found]) < (1.5 if snr_db == 0 else 4)
    # A Gaussian on two axes has half of its mass within 1.18 deviations, and 95% within 2.45.
    deviations = (misses(result, positions) / result.position_errors)[found]
    assert np.mean(deviations < 2.45) > 0.9
    assert 0.35 < np.median(deviations) < 1.4


def test_one_batch_may_mix_exact_missing_and_wrong_fixes(estimator):
    received, channels, positions = users(4, snr_db=5)
    fixes = np.array([positions[0], (np.nan, np.nan), (positions[2] + 20) % SIDE, (900, -900)])
    result = estimator.estimate(received, ONES, fixes)
    assert result.flags.tolist() == [0, 0, SlotFlag.MAP_MISMATCH, SlotFlag.UNMAPPED]
    assert misses(result, positions).max() < 3
    assert nmse_db(result, channels) < -23


def test_each_fix_may_have_its_own_error(estimator):
    received, _, positions = users(2, snr_db=5)
    result = estimator.estimate(received, ONES, (positions + 20) % SIDE, position_error=[1.5, 30])
    assert result.flags.tolist() == [SlotFlag.MAP_MISMATCH, 0]
    assert misses(result, positions).max() < 3


@pytest.mark.parametrize("snr_db", [-10, 10])
@pytest.mark.parametrize("fix", [None, (9, 9)])
def test_a_stranger_gets_no_place_and_the_estimate_without_a_map(estimator, scene, fix, snr_db):
    paths = ((0.3e-6, -1.0, 2.5, 0.5), (0.5e-6, 0.4, -2.0, 0.3), (1.5e-6, 2.0, 3.0, 0.2))
    stranger = scene.but(paths=paths, array=ARRAY, subcarriers=tuple(4 * TONES)).record(20, snr_db)
    result = estimator.estimate(stranger.received, stranger.pilots, fix, position_error=3)
    assert np.isnan(result.positions).all()
    assert np.isnan(result.position_errors).all()
    assert (result.flags & (SlotFlag.MAP_MISMATCH if fix else SlotFlag.UNMAPPED)).all()
    without_map = ckmap.ChannelEstimator(map_from({})).estimate(stranger.received, stranger.pilots)
    assert nmse_db(result, stranger.channels) < nmse_db(without_map, stranger.channels) + 1
    assert result.error_variance.mean() > np.mean(np.abs(result.channels - stranger.channels) ** 2) / 2


@pytest.mark.parametrize(("interference", "most_placed"), [(0, 0), (5, 15)])
def test_noise_and_silence_get_no_place_and_interference_no_firm_one(estimator, interference, most_placed):
    rng = np.random.default_rng(0)
    symbols = np.exp(2j * np.pi * rng.random((40, 96, 1)))
    received = gaussian(rng, 40, 96, 16) + interference * symbols * users(40)[1]
    received[0] = 0
    result = estimator.estimate(received, ONES)
    assert np.count_nonzero(np.isfinite(result.position_errors)) <= most_placed
    assert (result.flags & SlotFlag.UNMAPPED).all()


def test_a_sparse_survey_borrows_from_the_cells_around():
    """Each cell has seen only three of the four paths."""

    def partial(index, slots):
        paths, seen = cell_of(index).paths, np.arange(4) != (index[0] + 2 * index[1]) % 4
        known = ckmap.Paths(paths.delays[seen], paths.spatial_frequencies[seen], POWERS[seen], ARRAY)
        return ckmap.Cell(known, slots, 0.0, diffuse_power=0.1)

    received, channels, positions = users(40, snr_db=-12)
    sparse, trusted = (
        ckmap.ChannelEstimator(map_from({index: partial(index, slots) for index in INDICES})).estimate(
            received, ONES, positions
        )
        for slots in (1, 14)
    )
    assert nmse_db(sparse, channels) < nmse_db(trusted, channels) - 0.5


def test_clusters_serve_but_name_no_place():
    clusters = map_from({(k, CLUSTER_ROW): cell_of(index) for k, index in enumerate(INDICES)})
    received, channels, _ = users(10)
    result = ckmap.ChannelEstimator(clusters).estimate(received, ONES)
    assert nmse_db(result, channels) < -17
    assert np.isnan(result.positions).all()
    assert not result.flags.any()


@pytest.mark.parametrize("pattern", ["combs", "cover code"])
def test_each_port_of_a_grid_is_located(estimator, pattern):
    _, channels, positions = users(12)
    channels, positions = channels.reshape(6, 2, 1, 96, 16), positions.reshape(6, 2, 2)
    pilots = np.ones((2, 2, 96))
    if pattern == "combs":
        pilots[0, :, 1::2] = pilots[1, :, ::2] = 0
    else:
        pilots[1, 1] = -1
    received = (pilots[..., None] * channels).sum(axis=1) + gaussian(np.random.default_rng(2), 6, 2, 96, 16)
    result = estimator.estimate_grid(received, pilots)
    assert nmse_db(result, channels) < -18
    assert np.median(misses(result, positions)) < 2


def test_a_timing_offset_is_searched_for_each_cell(site):
    received, channels, positions = users(20, snr_db=5)
    ramp = np.exp(-2j * np.pi * SPACING * TONES * 6e-7)[:, None]
    result = ckmap.ChannelEstimator(site, synchronize=True).estimate(received * ramp, ONES)
    assert nmse_db(result, channels * ramp) < -22
    assert np.mean(misses(result, positions) < 2) >= 0.5
    assert np.nanmedian(result.timing_offsets) == pytest.approx(6e-7, abs=2e-8)


def test_threads_scale_and_pickling_change_nothing(site, estimator):
    received = users(8)[0]
    expected = estimator.estimate(received, ONES)
    other = pickle.loads(pickle.dumps(ckmap.ChannelEstimator(site, threads=2)))
    np.testing.assert_array_equal(other.estimate(received, ONES).channels, expected.channels)
    np.testing.assert_allclose(
        other.estimate(1e9 * received, 1e9 * ONES).positions, expected.positions, atol=0.01
    )


@pytest.mark.parametrize("error", [-1, np.nan, np.inf, 1j, [1, 2, 3], "far"])
def test_a_bad_position_error_is_named(estimator, error):
    received, _, positions = users(2)
    with pytest.raises(ckmap.InputError, match="position_error"):
        estimator.estimate(received, ONES, positions, position_error=error)


def test_mmse_irc_takes_no_position_error(site):
    received, _, positions = users(2)
    with pytest.raises(ckmap.InputError, match="position_error"):
        ckmap.ChannelEstimator(site, "mmse-irc").estimate(received, ONES, positions, position_error=3)


def test_a_cells_signature_holds_its_power_in_each_beam(site):
    paths, signatures = site.cell(7).paths, Signatures(ARRAY, SPACING, TONES, False)
    waves = np.exp(-1j * paths.spatial_frequencies @ np.indices((8, 2)).reshape(2, -1)).reshape(-1, 8, 2)
    beams = np.tensordot(paths.powers, np.abs(np.fft.ifft2(waves)) ** 2, 1).ravel()
    found = signatures.of_cells(table_of(site), 7, 8).reshape(-1, 16)
    np.testing.assert_allclose(np.sum(found**2, axis=0), beams, atol=1e-6)


def test_a_slots_signature_is_like_its_cells_under_a_strong_interferer(site):
    received, _, positions = users(20, snr_db=5)
    received = received + 10 * gaussian(np.random.default_rng(3), 20, 96, 1) * np.exp(2j * np.arange(16))
    signatures = Signatures(ARRAY, SPACING, TONES, False)
    slots = signatures.of_slots(received[:, None], np.ones((20, 1, 1, 96)))[:, 0]
    cells = signatures.of_cells(table_of(site), 0, len(site))[site.rows_at(positions)]
    assert np.median(np.sum(slots * cells, axis=1)) > 0.8


def test_a_grouped_index_finds_what_a_full_scan_does(site, monkeypatch):
    monkeypatch.setattr("ckmap.estimation.index._SCANNED", 80)
    signatures = Signatures(ARRAY, SPACING, TONES, False)
    index, cells = (
        SignatureIndex(table_of(site), signatures),
        signatures.of_cells(table_of(site), 0, len(site)),
    )
    queries = signatures.of_slots(users(40)[0][:, None], np.ones((40, 1, 1, 96)))[:, 0]
    assert np.mean([np.argmax(cells @ query) in index.search(query, 8) for query in queries]) >= 0.9


def test_kmeans_finds_separate_groups_and_no_more():
    labels = np.arange(60) % 3
    vectors = np.r_[np.eye(5)[labels], np.zeros((4, 5))].astype(np.float32)
    centres = kmeans(vectors, 10, seed=1)
    assert len(centres) == 3
    np.testing.assert_array_equal(centres[nearest(vectors[:60], centres)], vectors[:60])


def test_the_outlook_of_a_cell_is_that_of_its_channels(scene):
    scene = scene.but(array=ckmap.AntennaArray(4, 2, polarizations=2), subcarriers=(0,))
    outlook, channels = scene.true_map().outlook((1, 1)), scene.channels(20_000, seed=0)[:, 0]
    np.testing.assert_allclose(outlook.covariance, channels.T @ channels.conj() / len(channels), atol=0.04)
    np.testing.assert_allclose(
        np.mean(np.abs(channels @ outlook.beams.conj().T) ** 2, axis=0), outlook.beam_powers, 0.05, 1e-9
    )
    assert (np.diff(outlook.beam_powers) <= 0).all()
    assert outlook.power == pytest.approx(1)
    delays, _, _, powers = np.transpose(scene.paths)
    assert outlook.delay_spread == pytest.approx(np.cov(delays, aweights=powers, ddof=0) ** 0.5)


def test_an_uncertain_outlook_is_the_mean_over_where_the_user_may_be(site):
    places = (20, 18) + 4 * np.random.default_rng(0).normal(size=(600, 2))
    mean = np.mean([site.outlook(place).covariance for place in places], axis=0)
    np.testing.assert_allclose(site.outlook((20, 18), 4).covariance, mean, atol=0.04)
    assert np.abs(site.outlook((20, 18)).covariance - mean).max() > 0.1


def test_an_outlook_needs_a_place_near_the_map(site):
    assert site.outlook((-0.5, 3)).power == pytest.approx(1.002)
    with pytest.raises(ckmap.UnmappedPositionError, match="no cell"):
        site.outlook((-50, 3), 2)
    with pytest.raises(ckmap.InputError, match="position_error"):
        site.outlook((1, 1), -1)


def test_a_user_too_faint_to_place_still_gains_from_the_cells_around_its_fix(estimator):
    received, channels, positions = users(40, snr_db=-19)
    result = estimator.estimate(received, ONES, positions, position_error=1.5)
    assert np.count_nonzero(result.flags) > 10
    assert result.flags[np.isnan(result.position_errors)].all()
    without_map = ckmap.ChannelEstimator(map_from({})).estimate(received, ONES)
    assert nmse_db(result, channels) < nmse_db(without_map, channels) - 2
