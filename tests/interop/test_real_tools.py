"""One path that each tool makes itself must come back with its known direction and delay."""

import os

import deepmimo
import numpy as np
import pytest
import quadriga_lib
import torch
from sionna.phy import channel as sionna_channel
from sionna.phy.channel import tr38901

import ckmap
from ckmap import io

AZIMUTH, ELEVATION, DELAY = np.radians(25), np.radians(-12), 430e-9
CARRIER, SPACING, NUM_SUBCARRIERS, LIGHT_SPEED = 3.5e9, 30e3, 64, 299_792_458
DIRECTION = np.array(
    [np.cos(AZIMUTH) * np.cos(ELEVATION), np.sin(AZIMUTH) * np.cos(ELEVATION), np.sin(ELEVATION)]
)


def assert_one_path(channels, array, delay=DELAY):
    """Build a map from [slot, subcarrier, antenna] channels, and compare its path with the known one."""
    recording = ckmap.Recording(
        channels,
        np.ones(NUM_SUBCARRIERS),
        np.zeros((len(channels), 2)),
        array=array,
        subcarrier_spacing=SPACING,
    )
    channel_map = ckmap.build_map(recording, num_paths=1)
    paths = channel_map.paths_at((0, 0))
    assert paths.delays[0] == pytest.approx(delay, abs=0.5e-9)
    np.testing.assert_allclose([paths.azimuths[0], paths.elevations[0]], [AZIMUTH, ELEVATION], atol=2e-3)
    assert channel_map.accuracy_db(channels, recording.positions) < -40


@pytest.mark.parametrize("base_station", ["rx", "tx"])
@pytest.mark.parametrize("polarizations", [1, 2])
def test_sionna(base_station, polarizations):
    array = ckmap.AntennaArray(4, 3, polarizations, horizontal_spacing=0.5, vertical_spacing=0.7)
    kind = ("single", "V") if polarizations == 1 else ("dual", "cross")
    panel = tr38901.AntennaArray(3, 4, *kind, "38.901", CARRIER, vertical_spacing=0.7, horizontal_spacing=0.5)
    handset = tr38901.Antenna("single", "V", "omni", CARRIER)
    ends = (handset, panel) if base_station == "rx" else (panel, handset)

    def full(value, ndim):
        return torch.full((1,) * ndim, float(value))

    azimuth, zenith, level = full(AZIMUTH, 5), full(np.pi / 2 - ELEVATION, 5), torch.zeros(1, 1, 3)
    rays = tr38901.Rays(full(DELAY, 4), full(1, 4), azimuth, azimuth, zenith, zenith, full(1e9, 5))
    topology = tr38901.Topology(level, "tx", *[full(0, 3)] * 4, full(0, 3).bool(), full(100, 3), level, level)
    generator = tr38901.ChannelCoefficientsGenerator(CARRIER, *ends, subclustering=False)
    gains, delays = generator(1, 1.0, full(0, 3), rays, topology)
    frequencies = sionna_channel.subcarrier_frequencies(NUM_SUBCARRIERS, SPACING)
    channel = sionna_channel.cir_to_ofdm_channel(
        frequencies, gains.permute(0, 2, 4, 1, 5, 3, 6), delays.permute(0, 2, 1, 3)
    )

    ours = io.from_sionna(channel, array, base_station=base_station)
    assert_one_path(ours, array)
    np.testing.assert_array_equal(io.to_sionna(ours, array, base_station=base_station), channel)
    if base_station == "rx":
        sent = torch.ones(1, 1, 1, 1, NUM_SUBCARRIERS, dtype=torch.complex64)
        received = sionna_channel.ApplyOFDMChannel()(sent, channel)
        np.testing.assert_allclose(io.from_sionna(received, array), ours, rtol=1e-5)
        np.testing.assert_allclose(io.to_sionna(ours, array, received=True), received, rtol=1e-5)


# With an old LLVM, which it may find by itself, Sionna RT aborts the interpreter. LLVM 19 works.
@pytest.mark.skipif(
    "DRJIT_LIBLLVM_PATH" not in os.environ, reason="set DRJIT_LIBLLVM_PATH to a recent libLLVM"
)
@pytest.mark.parametrize("absolute", [True, False])
def test_sionna_rt(absolute):
    from sionna import rt

    scene = rt.load_scene()
    scene.frequency = CARRIER
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.rx_array = rt.PlanarArray(num_rows=3, num_cols=4, pattern="iso", polarization="cross")
    scene.add(rt.Receiver("base", position=[0, 0, 0]))
    scene.add(rt.Transmitter("user", position=(DIRECTION * DELAY * LIGHT_SPEED).tolist()))
    paths = rt.PathSolver()(scene, max_depth=0, samples_per_src=1000)
    options = {"normalize_delays": False} if absolute else {}
    channel = paths.cfr(rt.subcarrier_frequencies(NUM_SUBCARRIERS, SPACING), out_type="numpy", **options)
    array = ckmap.AntennaArray(4, 3, 2)
    assert_one_path(io.from_sionna(channel[np.newaxis], array), array, DELAY if absolute else 0)


@pytest.mark.parametrize("absolute", [True, False])
@pytest.mark.parametrize("base_station", ["rx", "tx"])
@pytest.mark.parametrize("polarizations", [1, 2])
def test_quadriga(base_station, polarizations, absolute):
    array = ckmap.AntennaArray(4, 3, polarizations)
    panel = quadriga_lib.arrayant.generate("3gpp", freq=CARRIER, M=3, N=4, pol=2 * polarizations - 1)
    handset = quadriga_lib.arrayant.generate("omni", freq=CARRIER)
    ends = (handset, panel) if base_station == "rx" else (panel, handset)
    length, origin = DELAY * LIGHT_SPEED, np.zeros(3)
    real, imaginary, delays, *_ = quadriga_lib.arrayant.get_channels_planar(
        *ends,
        *np.array([[AZIMUTH], [ELEVATION]] * 2),
        path_gain=np.ones(1),
        path_length=np.array([length]),
        M=np.array([[1.0, 0, 0, 0, 0, 0, -1, 0]]).T,
        tx_pos=origin,
        tx_orientation=origin,
        rx_pos=length * DIRECTION,
        rx_orientation=origin,
        center_freq=CARRIER,
        **({"use_absolute_delays": True} if absolute else {}),
    )
    channel = quadriga_lib.channel.baseband_freq_response(
        [real + 1j * imaginary], [delays], bandwidth=SPACING * (NUM_SUBCARRIERS - 1), carriers=NUM_SUBCARRIERS
    )

    ours = io.from_quadriga(channel, array, base_station=base_station)
    assert_one_path(ours, array, DELAY if absolute else 0)
    np.testing.assert_array_equal(io.to_quadriga(ours, array, base_station=base_station), channel)


def test_deepmimo():
    azimuth, zenith = np.degrees([AZIMUTH, np.pi / 2 - ELEVATION])
    path = {"power": -80, "phase": 30, "delay": DELAY, "inter": 0, "doppler": 0}
    path |= {"aod_az": azimuth, "aod_el": zenith, "aoa_az": 0, "aoa_el": 90}
    dataset = deepmimo.Dataset({name: np.full((2, 1), float(value)) for name, value in path.items()})
    dataset.rx_pos, dataset.tx_pos = np.ones((2, 3)), np.zeros((1, 3))
    parameters = deepmimo.ChannelParameters(doppler=True, num_paths=1)
    parameters.bs_antenna.shape = np.array([4, 3])
    parameters.ofdm.subcarriers = NUM_SUBCARRIERS
    parameters.ofdm.selected_subcarriers = np.arange(NUM_SUBCARRIERS)
    parameters.ofdm.bandwidth = SPACING * NUM_SUBCARRIERS
    channel = dataset.compute_channels(parameters)

    array = ckmap.AntennaArray(4, 3)
    ours = io.from_deepmimo(channel, array)
    assert_one_path(ours, array)
    np.testing.assert_array_equal(io.to_deepmimo(ours, array), channel)


def test_torch_tensors_with_gradients_and_lazy_conjugation():
    values = torch.randn(2, 6, 8, dtype=torch.complex64, generator=torch.Generator().manual_seed(0))
    settings = {"array": ckmap.AntennaArray(3, 2), "subcarrier_spacing": torch.tensor(SPACING)}
    lazy = values.clone().requires_grad_().conj().transpose(1, 2)
    positions = lazy.imag[:, 0, :3]  # a lazily negated view
    recording = ckmap.Recording(lazy, lazy[..., 0], positions, subcarriers=torch.arange(8), **settings)
    np.testing.assert_array_equal(recording.received, values.numpy().conj().transpose(0, 2, 1))
    np.testing.assert_array_equal(recording.positions, -values.numpy().imag[:, :2, 0])
    with pytest.raises(ckmap.InputError, match=r"received.*CPU"):
        ckmap.Recording(lazy.to("meta"), lazy[..., 0], positions, **settings)
