"""The adapter inside Sionna's receivers, and the example."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import torch
from sionna.phy import config, mapping, nr, ofdm
from sionna.phy.channel import ApplyOFDMChannel

import ckmap
from ckmap.sionna import MapEstimator, record

EXAMPLE = Path(__file__).parents[2] / "examples" / "sionna_link.py"
ARRAY, SLOTS, NOISE = ckmap.AntennaArray(4, 2), 8, 0.1
POSITIONS = [(1.0, 1.0), (9.0, 1.0)]


@pytest.fixture(autouse=True)
def seeded():
    config.device, config.seed = "cpu", 1


def two_path_channels(grid):
    """[slot, 1, antenna, transmitter, stream, symbol, fft_size]. Each transmitter has paths of its own."""
    streams = (grid.num_tx, grid.num_streams_per_tx)
    gains = torch.randn(SLOTS, *streams, 2, dtype=torch.complex64) / 2**0.5
    delays, turns = torch.tensor([[0.004, 0.03], [0.011, 0.05]]), torch.tensor([[0.1, -0.3], [0.4, -0.1]])
    band = torch.exp(-2j * torch.pi * delays[..., None] * torch.arange(grid.fft_size))
    panel = torch.exp(-2j * torch.pi * turns[..., None] * (torch.arange(8) // 2))
    channels = torch.einsum("tusl,ulm,uln->tmusn", gains, panel, band)
    return channels[:, None, ..., None, :].expand(-1, -1, -1, -1, -1, grid.num_ofdm_symbols, -1)


def receive(sent, grid):
    channels = two_path_channels(grid)
    return ApplyOFDMChannel()(sent, channels, NOISE), channels[..., grid.effective_subcarrier_ind]


def check_estimates(estimator, y, truth, accurate_symbols=slice(None)):
    h_hat, err_var = estimator(y, NOISE)
    assert h_hat.shape == err_var.shape == truth.shape
    assert (h_hat.dtype, err_var.dtype) == (y.dtype, y.real.dtype)
    errors = (h_hat - truth).abs().square()
    assert errors[..., accurate_symbols, :].mean() < NOISE / 20
    assert 1 / 3 < err_var.mean() / errors.mean() < 3


def pusch(slot_number, **dmrs):
    carrier = nr.CarrierConfig(subcarrier_spacing=30, n_size_grid=4, slot_number=slot_number)
    ports = (nr.PUSCHDMRSConfig(dmrs_port_set=[first, first + 1], **dmrs) for first in (0, 2))
    return nr.PUSCHTransmitter(
        [nr.PUSCHConfig(carrier, each, num_layers=2, num_antenna_ports=2) for each in ports]
    )


@pytest.mark.parametrize("dmrs", [{"additional_position": 1}, {"config_type": 2, "length": 2}])
def test_the_pusch_receiver_decodes_two_users_of_two_layers_in_another_slot(dmrs):
    earlier, later = pusch(0, **dmrs), pusch(7, **dmrs)
    y, _ = receive(earlier(SLOTS)[0], earlier.resource_grid)
    channel_map = ckmap.build_map(record(earlier.resource_grid, y, POSITIONS, ARRAY))
    estimator = MapEstimator(channel_map, earlier.resource_grid, POSITIONS)

    sent, bits = later(SLOTS)
    y, truth = receive(sent, later.resource_grid)
    estimator.resource_grid = later.resource_grid
    # Two adjacent symbols cannot show that a user stands still, so later ones are extrapolated.
    check_estimates(estimator, y, truth, slice(2, 4) if "length" in dmrs else slice(None))
    ours = nr.PUSCHReceiver(later, channel_estimator=estimator)(y, NOISE)
    best = nr.PUSCHReceiver(later, channel_estimator="perfect")(y, NOISE, truth)
    decoded, decodable = ((result == bits).all(dim=-1).sum() for result in (ours, best))
    assert decoded >= decodable - 1 >= SLOTS


@pytest.fixture
def guarded():
    """A map, and a grid with guards and a DC gap with its received signal and channels."""
    pilots = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [1, 4]}
    grid = ofdm.ResourceGrid(6, 64, 30e3, 2, 1, 5, num_guard_carriers=(5, 6), dc_null=True, **pilots)
    sent = ofdm.ResourceGridMapper(grid)(mapping.QAMSource(2)([SLOTS, 2, 1, grid.num_data_symbols]))
    positions = np.tile(POSITIONS, (SLOTS, 1, 1))
    return ckmap.build_map(record(grid, receive(sent, grid)[0], positions, ARRAY)), grid, *receive(sent, grid)


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
def test_guards_and_dc_are_left_out(guarded, dtype):
    channel_map, grid, y, truth = guarded
    check_estimates(MapEstimator(channel_map, grid, POSITIONS), y.to(dtype), truth)


def test_bad_arguments_are_named(guarded):
    channel_map, grid, y, _ = guarded
    other = ofdm.ResourceGrid(6, 64, 15e3, 2, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=[1])
    for name, arguments, signal in (
        ("y", (grid, POSITIONS), y[..., :52]),
        ("y", (grid, POSITIONS), y.numpy()),
        ("positions", (grid, POSITIONS[:1]), y),
        ("resource_grid", (other, POSITIONS), y),
        ("resource_grid", (ofdm.ResourceGrid(6, 64, 30e3, 2), POSITIONS), y),
        ("resource_grid", (None, POSITIONS), y),
    ):
        with pytest.raises(ckmap.InputError, match=f"^{name}:"):
            MapEstimator(channel_map, *arguments)(signal)


def test_ckmap_lowers_the_block_error_rate_of_the_example():
    rates = runpy.run_path(str(EXAMPLE))["block_error_rates"]([-10.0], 10)
    assert rates["true channel"] <= rates["ckmap"] <= rates["Sionna LMMSE"]
    assert rates["ckmap"][0] < rates["Sionna least squares"][0] / 2
