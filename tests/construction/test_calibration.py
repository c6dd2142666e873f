"""A map learns the radio that it was surveyed with, and follows it through a restart."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import ckmap
from ckmap import AntennaArray, Calibration
from ckmap.model.chains import ChainFigures
from ckmap.simulation import Link, Radio, Scenario, User, dmrs_pilots, simulate, simulate_grid

PANEL, DUAL = AntennaArray(4, 4), AntennaArray(4, 2, 2)
RING = AntennaArray.from_positions([[np.cos(a), np.sin(a), 0] for a in 2 * np.pi * np.arange(12) / 12])
IDEAL, RANDOM = Radio(), Radio(phase_degrees=180, gain_db=2, delay=15e-9)


@cache
def drive(radio, array=PANEL, sinr_db=5, subcarriers=96, cells=3, jitter=0.0):
    """A survey and unseen slots, with twelve and four in each cell."""
    scenario = Scenario(array, range(subcarriers), slots_per_cell=16, num_interferers=2)
    link = Link(sinr_db, known_interferers=False, timing_jitter=jitter, radio=radio)
    recording, is_unseen = simulate(scenario, link, num_cells=cells, seed=4), np.arange(16 * cells) % 4 == 1
    return recording.select(~is_unseen), recording.select(is_unseen)


@cache
def map_of(*drive_arguments):
    return ckmap.build_map(drive(*drive_arguments)[0])


def judged(channel_map, test, **options):
    """The NMSE, and the reported over the true error, in dB."""
    result = ckmap.ChannelEstimator(channel_map, **options).estimate(
        test.received, test.pilots, test.positions
    )
    error = np.mean(np.abs(result.channels - test.channels) ** 2)
    return 10 * np.log10([error / np.mean(np.abs(test.channels) ** 2), result.error_variance.mean() / error])


def loss_db(channel_map, test, *ideal):
    return judged(channel_map, test)[0] - judged(map_of(IDEAL, *ideal), drive(IDEAL, *ideal)[1])[0]


@pytest.mark.parametrize("array", [PANEL, DUAL, RING, AntennaArray(3, 1)])
@pytest.mark.parametrize("sinr_db", [-5, 25])
def test_an_ideal_array_gets_no_calibration(array, sinr_db):
    assert ckmap.build_map(drive(IDEAL, array, sinr_db)[0], num_paths=30).calibration is None


@pytest.mark.parametrize(
    ("radio", "array"),
    [
        (Radio(phase_degrees=20, gain_db=1), PANEL),
        (RANDOM, PANEL),
        (RANDOM, DUAL),
        (RANDOM, RING),
        (Radio(ripple_db=3, ripple_delay=3e-6), PANEL),
        (Radio(weak_antennas=(2, 9)), PANEL),
    ],
    ids=["rough", "random", "dual", "ring", "ripple", "weak"],
)
def test_a_learned_radio_is_nearly_as_good_as_an_ideal_one(radio, array):
    survey, test = drive(radio, array)
    learned = map_of(radio, array)
    assert loss_db(learned, test, array) < 3
    assert abs(judged(learned, test)[1]) < 3
    ignored = ckmap.build_map(survey, calibration=None)
    assert ignored.calibration is None
    assert judged(learned, test)[0] < judged(ignored, test)[0] - 0.3
    assert learned.accuracy_db(test.channels, test.positions) < -25


def test_gains_and_delays_are_the_radios_but_for_what_the_paths_can_take():
    true = RANDOM.response(Scenario(PANEL, range(96)))
    ratio = map_of(RANDOM, PANEL).calibration.response(range(96), 30e3) / true
    # One plane wave with one delay is left.
    powers = np.abs(np.fft.fftn(ratio.reshape(96, 4, 4), (384, 128, 128), (0, 1, 2))) ** 2
    assert powers.max() / ratio.size / np.sum(np.abs(ratio) ** 2) > 0.99


@pytest.mark.parametrize("phase_degrees", [0, 180])
def test_rows_and_columns_swapped_are_recovered(phase_degrees):
    order = np.arange(16).reshape(8, 2).T.ravel()
    radio, array = Radio(phase_degrees, antenna_order=order), AntennaArray(8, 2)
    learned = map_of(radio, array)
    assert learned.calibration.antenna_order.tolist() == order.tolist()
    assert loss_db(learned, drive(radio, array)[1], array) < 2


def test_an_unknown_geometry_is_worked_in_eigenbeams():
    survey, test = (replace(part, array=AntennaArray.unknown(16)) for part in drive(RANDOM, cells=1))
    learned = ckmap.build_map(survey)
    assert learned.calibration.eigenbeams is not None
    assert judged(learned, test)[0] < judged(ckmap.build_map(survey, calibration=None), test)[0] - 0.5


def test_odd_chains_are_named():
    learned = map_of(Radio(weak_antennas=(2,), noisy_antennas=(7,)))
    odd = ChainFigures.of(learned.calibration, learned.subcarriers, 30e3).odd()
    assert {antenna: [text.split()[0] for text in texts][:1] for antenna, texts in odd.items()} == {
        2: ["gain"],
        7: ["noise"],
    }


def test_a_wide_band_shows_the_chains_delays():
    radio, wide = Radio(delay=15e-9), (AntennaArray(4, 4), 5, 1200, 2)
    assert loss_db(map_of(radio, *wide), drive(radio, *wide)[1], *wide) < 2.5


def test_a_survey_needs_no_positions_and_no_common_timing():
    survey, test = (replace(part, positions=None) for part in drive(RANDOM))
    assert loss_db(ckmap.build_map(survey), test) < 3
    survey, test = drive(RANDOM, jitter=200e-9)
    timed = judged(ckmap.build_map(survey, synchronize=True), test, synchronize=True)[0]
    assert timed < judged(map_of(RANDOM), drive(RANDOM)[1])[0] + 2.5


def test_grids_are_calibrated_and_estimated_on_any_allocation():
    def nmse_db(radio):
        pilots, scenario = dmrs_pilots(8, range(2))[:, :, [2]], Scenario(PANEL, range(96), slots_per_cell=16)
        link = Link(5, known_interferers=False, radio=radio)
        grids = simulate_grid(pilots, [User(), User()], scenario, link, symbol_times=[0]).recording
        test, part = grids.select(slice(12, None)), slice(48, None)
        result = ckmap.ChannelEstimator(ckmap.build_map(grids.select(slice(12)))).estimate_grid(
            test.received[:, :, part], test.pilots[..., part], test.positions, subcarriers=range(48, 96)
        )
        truth = test.channels[..., part, :]
        return 20 * np.log10(np.linalg.norm(result.channels - truth) / np.linalg.norm(truth))

    assert nmse_db(replace(RANDOM, delay=100e-9)) < nmse_db(IDEAL) + 2.5


def test_threads_and_executors_learn_the_same(toy_site):
    with ThreadPoolExecutor(2) as pool:
        other = ckmap.build_map(drive(RANDOM)[0], threads=2, executor=pool)
    assert other.calibration == map_of(RANDOM).calibration
    assert toy_site.cells(other) == toy_site.cells(map_of(RANDOM))


@pytest.mark.parametrize("method", ["auto", "mmse-irc"])
def test_a_given_calibration_turns_an_ideal_radios_results_as_the_radio_does(method):
    """Phases and a unitary mixing change no distance, so everything must follow them."""
    survey, test = drive(IDEAL)
    rng = np.random.default_rng(0)
    mixing = np.linalg.qr(rng.normal(size=(16, 16, 2)) @ [1, 1j])[0]
    given = Calibration(np.exp(2j * np.pi * rng.random(16)), eigenbeams=mixing)
    radio, ideal = given.gains[:, None] * mixing, map_of(IDEAL)
    names = "cell_size", "array", "subcarrier_spacing", "subcarriers", "method", "num_paths"
    cells = {tuple(index): ideal.cell(row) for row, index in enumerate(ideal.cell_indices.tolist())}
    plain, turned = (
        ckmap.ChannelMap.from_cells(cells, calibration=each, **{name: getattr(ideal, name) for name in names})
        for each in (Calibration(np.ones(16)), given)
    )
    expected, found = (
        ckmap.ChannelEstimator(each, method).estimate(
            signal, test.pilots, test.positions, return_covariance=True
        )
        for each, signal in ((plain, test.received), (turned, test.received @ radio.T))
    )
    np.testing.assert_allclose(found.channels, expected.channels @ radio.T, atol=0.02)
    covariance = radio @ expected.interference_covariance @ radio.conj().T
    np.testing.assert_allclose(found.interference_covariance, covariance, atol=0.01)
    before, after = (each.outlook(survey.positions[0]).covariance for each in (plain, turned))
    np.testing.assert_allclose(after, radio @ before @ radio.conj().T, atol=1e-6)


def test_a_given_calibration_is_kept_through_updates():
    survey, test = drive(RANDOM)
    given = Calibration(ripple=RANDOM.response(Scenario(PANEL, range(96))))
    channel_map = ckmap.build_map(survey.select(slice(0, None, 2)), calibration=given)
    channel_map.update(survey.select(slice(1, None, 2)))
    assert channel_map.calibration == given
    assert loss_db(channel_map, test) < 2
    with pytest.raises(ckmap.InputError, match="calibration: expected one of the array's 16"):
        ckmap.build_map(survey, calibration=Calibration([1, 1]))


@pytest.mark.parametrize("before", [IDEAL, RANDOM], ids=["ideal", "random"])
@pytest.mark.parametrize("placed", [True, False])
def test_an_update_follows_a_restart_and_keeps_the_cells(before, placed):
    channel_map = ckmap.build_map(drive(before)[0])
    unvisited = channel_map.cell(2)
    survey, test = drive(replace(before, phase_degrees=180, restarts=1))
    later = survey.select(slice(6))
    with pytest.warns(ckmap.CkmapWarning, match="restart") as warned:
        channel_map.update(later if placed else replace(later, positions=None))
    assert warned[0].filename == __file__
    assert channel_map.cell(2) == unvisited
    assert loss_db(channel_map, test) < 2.5


def test_an_update_with_the_same_radio_or_a_changed_place_is_no_restart():
    survey, _ = drive(RANDOM)
    channel_map = ckmap.build_map(survey)
    calibration = channel_map.calibration
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        channel_map.update(drive(RANDOM)[1])
        channel_map.update(replace(survey.select(slice(12)), positions=survey.positions[-12:]))
    assert not any("restart" in str(warning.message) for warning in warned)
    np.testing.assert_allclose(channel_map.calibration.gains, calibration.gains, atol=0.05)


@pytest.mark.parametrize("array", [PANEL, DUAL])
def test_maps_that_each_learned_the_radio_can_be_merged(array):
    _, test = drive(RANDOM, array)
    scenario = Scenario(array, range(96), slots_per_cell=16, num_interferers=2)
    elsewhere = simulate(scenario, Link(5, radio=RANDOM), num_cells=3, seed=9)
    other = ckmap.build_map(replace(elsewhere, positions=elsewhere.positions + 1000))
    merged = other.merged(map_of(RANDOM, array))
    assert merged.calibration == other.calibration != map_of(RANDOM, array).calibration
    assert loss_db(merged, test, array) < 3
    with pytest.warns(ckmap.CkmapWarning, match="calibrations do not agree"):
        assert len(other.merged(map_of(IDEAL, array))) == len(merged)


def test_a_cell_that_is_repeated_over_the_site_is_no_evidence_of_a_radio():
    cell = drive(IDEAL, PANEL, -5, cells=1)[0]
    site = ckmap.Recording.concatenate(replace(cell, positions=cell.positions + 10 * k) for k in range(6))
    assert ckmap.build_map(site, num_paths=10).calibration is None
