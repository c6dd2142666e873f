"""Element positions make a ring, a sparse array or a cylinder as good as a panel."""

from dataclasses import replace

import numpy as np
import pytest

import ckmap
from ckmap import AntennaArray, InputError
from ckmap.baselines import Knowledge, genie_lmmse
from ckmap.simulation import Link, Scenario, Site, User, dmrs_pilots, draw_channels, receive, simulate_grid

RNG = np.random.default_rng(0)
PANEL = AntennaArray(4, 4, horizontal_spacing=0.6, vertical_spacing=0.8)
ORDER = RNG.permutation(16)
ONE_CELL = 1e4


def ring(count, height=0.0):
    angles, radius = 2 * np.pi * np.arange(count) / count, 0.25 / np.sin(np.pi / count)
    return np.column_stack([radius * np.cos(angles), radius * np.sin(angles), np.full(count, height)])


LAYOUTS = {
    "ring": ring(16),
    "sparse": np.column_stack([np.zeros(16), RNG.uniform(0, 4, (16, 2))]),
    "cylinder": np.concatenate([ring(8), ring(8, 0.5)]),
}


def survey_and_test(array):
    training, test = draw_channels(Scenario(array, range(96), num_interferers=2), seed=1).split(0.7)
    return receive(training, Link(5), 0).recording, receive(test, Link(0), 1).recording


def nmse_db(result, truth):
    return 10 * np.log10(np.mean(np.abs(result - truth) ** 2) / np.mean(np.abs(truth) ** 2))


def figures(survey, test):
    """The map's accuracy, and the errors of the default estimator and of MMSE-IRC."""
    channel_map = ckmap.build_map(survey, ONE_CELL)
    estimators = (ckmap.ChannelEstimator(channel_map, method=method) for method in ("auto", "mmse-irc"))
    results = (estimator.estimate(test.received, test.pilots, test.positions) for estimator in estimators)
    errors = [nmse_db(result.channels, test.channels) for result in results]
    return np.array([channel_map.accuracy_db(test.channels, test.positions), *errors])


@pytest.fixture(scope="module")
def panel_figures():
    return figures(*survey_and_test(PANEL))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_positions_come_near_a_panel_and_beat_a_line(layout, panel_figures):
    survey, test = survey_and_test(AntennaArray.from_positions(LAYOUTS[layout]))
    placed = figures(survey, test)
    assert (placed - panel_figures < [3, 1, 1]).all()
    assert (placed < figures(replace(survey, array=AntennaArray(16, 1)), test) - 2).all()


def test_a_panel_in_any_order_and_attitude_is_as_good_as_the_panel(panel_figures):
    tilted = np.linalg.qr([[1, 0.6, 0], [0.6, -1, 0], [-0.2, 0, 1]])[0]
    array = AntennaArray.from_positions(PANEL.element_positions[ORDER] @ tilted.T + 40)
    rewired = [
        replace(slots, array=array, received=slots.received[..., ORDER], channels=slots.channels[..., ORDER])
        for slots in survey_and_test(PANEL)
    ]
    np.testing.assert_allclose(figures(*rewired), panel_figures, atol=0.5)


@pytest.mark.parametrize("polarizations", [1, 2])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_plane_waves_come_back_with_their_angles(layout, polarizations):
    rng, positions = np.random.default_rng(1), LAYOUTS[layout]
    azimuths = np.radians([-50, 70 if layout == "sparse" else 150])
    elevations, delays = np.radians([35, 20 if layout == "ring" else -20]), np.array([1e-7, 9e-7])
    towards = np.cos(elevations) * [np.cos(azimuths), np.sin(azimuths), np.tan(elevations)]
    waves = np.exp(2j * np.pi * positions @ towards)
    gains = np.exp(2j * np.pi * rng.random((8, polarizations, 2))) * [1, 0.5]
    band = np.exp(-2j * np.pi * 30e3 * np.outer(range(96), delays))
    truth = np.einsum("tpl,nl,ml->tnpm", gains, band, waves).reshape(8, 96, -1)
    received = truth + 0.02 * rng.standard_normal((*truth.shape, 2)) @ [1, 1j]
    array = AntennaArray.from_positions(positions, polarizations)
    survey = ckmap.Recording(received, np.ones(96), np.ones((8, 2)), array=array, subcarrier_spacing=30e3)

    channel_map = ckmap.build_map(survey.select(range(4)))
    channel_map.update(survey.select(range(4, 8)))
    paths = channel_map.cell(0).paths
    best = [np.argmax(paths.powers * (np.abs(paths.delays - delay) < 1e-8)) for delay in delays]
    angles = paths.azimuths[best], paths.elevations[best]
    np.testing.assert_allclose(angles, [azimuths, elevations], atol=0.01)
    assert channel_map.accuracy_db(truth, survey.positions) < -50
    expected = np.kron(np.eye(polarizations), (waves * [1, 0.25]) @ waves.conj().T)
    np.testing.assert_allclose(channel_map.outlook((1, 1)).covariance, expected, atol=0.1)


@pytest.mark.parametrize("layout", ["ring", "cylinder"])
def test_a_slot_finds_its_cell_or_its_own_paths(layout):
    array = AntennaArray.from_positions(LAYOUTS[layout])
    scenario = Scenario(array, range(96), slots_per_cell=8, num_interferers=0)
    drops = [receive(draw_channels(scenario, seed), Link(5), seed).recording for seed in range(13)]
    surveys = [replace(drop, positions=np.full((8, 2), 20.0 * k + 1)) for k, drop in enumerate(drops[:12])]
    estimator = ckmap.ChannelEstimator(ckmap.build_map(ckmap.Recording.concatenate(surveys), num_paths=20))
    slots = ckmap.Recording.concatenate([drop.select([3]) for drop in drops])
    result = estimator.estimate(slots.received, slots.pilots, None)
    assert np.sum(np.abs(result.positions[:12, 0] - (20 * np.arange(12) + 1)) < 1) >= 11
    assert nmse_db(result.channels[12], slots.channels[12]) < -17


def test_grids_on_a_ring():
    scenario = Scenario(AntennaArray.from_positions(ring(8), 2), range(96), slots_per_cell=8)
    grid = simulate_grid(dmrs_pilots(8, [0, 2], range(8)), [User(), User(speed=10)], scenario, Link(5))
    survey, test = grid.recording.select(range(6)), grid.recording.select([6, 7])
    errors = []
    for array in (scenario.array, AntennaArray(8, 1, 2)):
        estimator = ckmap.ChannelEstimator(ckmap.build_map(replace(survey, array=array)))
        result = estimator.estimate_grid(
            test.received, test.pilots, test.positions, output_times=[test.symbol_times[2]]
        )
        errors.append(nmse_db(result.channels[:, :, 0], test.channels[:, :, 2]))
    assert errors[0] < min(-15, errors[1] - 1)


def test_an_array_too_wide_to_search_is_computed_with_as_an_unknown_one():
    with pytest.warns(ckmap.CkmapWarning, match="counts as unknown"):
        array = AntennaArray.from_positions(LAYOUTS["sparse"][:6] * 300)
    survey, test = survey_and_test(array)
    wide = figures(survey, test)
    np.testing.assert_array_equal(wide, figures(replace(survey, array=AntennaArray.unknown(6)), test))
    assert wide[1] < -6


@pytest.mark.parametrize("method", ["message-passing", "ici-unaware", "omp"])
def test_the_papers_builders_need_a_panel(method):
    survey, _ = survey_and_test(AntennaArray.from_positions(ring(5)))
    with pytest.raises(InputError, match=f"{method}.*uniform panel"):
        ckmap.build_map(survey, method=method)


def test_the_simulator_and_the_genie_see_a_panels_positions_as_the_panel():
    arrays = PANEL, AntennaArray.from_positions(PANEL.element_positions)
    panel, placed = (receive(draw_channels(Scenario(array, range(24), slots_per_cell=1))) for array in arrays)
    np.testing.assert_allclose(placed.recording.received, panel.recording.received, atol=1e-5)
    np.testing.assert_allclose(placed.rays.spatial_frequencies, panel.rays.spatial_frequencies, atol=1e-9)
    genies = (genie_lmmse(truth.recording, Knowledge(truth=truth)) for truth in (panel, placed))
    np.testing.assert_allclose(*genies, atol=1e-4)


def test_a_site_sees_a_panels_positions_as_the_panel():
    arrays = PANEL, AntennaArray.from_positions(PANEL.element_positions[ORDER])
    sites = [Site(Scenario(array, range(24), num_interferers=0)) for array in arrays]
    panel, placed = (site.channels(site.positions(2)).user for site in sites)
    np.testing.assert_allclose(placed, panel[..., ORDER], atol=1e-4)
