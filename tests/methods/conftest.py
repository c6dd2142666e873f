"""Channels with known paths, written straight from the model, and drops of the simulator."""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pytest

import ckmap
from ckmap import simulation

SPACING = 30e3
POSITION = (1.0, 1.0)


@dataclass(frozen=True)
class Scene:
    """Rayleigh-fading paths as (delay in seconds, u, v, power)."""

    paths: tuple = ((0.1e-6, 0.7, -0.4, 0.6), (0.55e-6, -1.3, 0.5, 0.3), (1.2e-6, 2.2, 1.4, 0.1))
    array: ckmap.AntennaArray = field(default_factory=lambda: ckmap.AntennaArray(8, 4))
    subcarriers: tuple = tuple(range(192))

    def but(self, **changes):
        return replace(self, **changes)

    def channels(self, slots, seed):
        """The same seed gives the same gains on any subcarriers."""
        delays, u, v, powers = np.transpose(self.paths)
        rng = np.random.default_rng([seed, 0])
        gains = (
            rng.normal(size=(slots, self.array.polarizations, len(delays), 2)) @ [1, 1j] * np.sqrt(powers / 2)
        )
        column, row = np.indices((self.array.columns, self.array.rows)).reshape(2, -1, 1)
        band = np.exp(-2j * np.pi * SPACING * np.outer(self.subcarriers, delays))
        panel = np.exp(-1j * (column * u + row * v))
        return np.einsum("tpl,nl,ml->tnpm", gains, band, panel).reshape(slots, len(band), -1)

    def record(
        self, slots=14, snr_db=10.0, seed=0, pilots=None, interferers=(), offsets=0.0, position=POSITION
    ):
        """`interferers` are (scene, pilots or None, active slots or None), and all are listed."""
        rng = np.random.default_rng([seed, 1])
        shape = (slots, len(self.subcarriers))

        def draw(given):
            return np.exp(2j * np.pi * rng.random(shape)) if given is None else np.broadcast_to(given, shape)

        ramps = np.exp(-2j * np.pi * SPACING * np.outer(np.broadcast_to(offsets, slots), self.subcarriers))
        channels = self.channels(slots, seed) * ramps[..., None]
        own, listed = draw(pilots), []
        received = own[..., None] * channels
        for number, (scene, sequence, active) in enumerate(interferers):
            listed.append(draw(sequence))
            on = np.ones(slots) if active is None else np.asarray(active)
            received += (on[:, None] * listed[-1])[..., None] * scene.channels(
                slots, 1000 * (number + 1) + seed
            )
        received += rng.normal(size=(*received.shape, 2)) @ [1, 1j] * np.sqrt(10 ** (-snr_db / 10) / 2)
        return ckmap.Recording(
            received,
            own,
            np.tile(position, (slots, 1)),
            np.stack(listed, axis=1) if listed else None,
            array=self.array,
            subcarrier_spacing=SPACING,
            subcarriers=self.subcarriers,
            channels=channels,
        )

    def jammer(self, power):
        rays = ((0.2e-6, -0.3, 1.0, 0.7 * power), (0.9e-6, 1.5, -0.8, 0.3 * power))
        return self.but(paths=rays)

    def true_map(self, positions=(POSITION,)):
        delays, u, v, powers = np.transpose(self.paths)
        cell = ckmap.Cell(ckmap.Paths(delays, np.column_stack([u, v]), powers, self.array), 1, 0.0)
        return ckmap.ChannelMap.from_cells(
            {(int(x // 2), int(y // 2)): cell for x, y in positions},
            cell_size=2.0,
            array=self.array,
            subcarrier_spacing=SPACING,
            subcarriers=self.subcarriers,
            method="auto",
            num_paths=60,
        )

    def accuracy_db(self, channel_map):
        """On fresh gains."""
        truth = self.channels(8, seed=999)
        return channel_map.accuracy_db(truth, np.tile(POSITION, (8, 1)), subcarriers=self.subcarriers)


@cache
def _drop(seed, **scenario):
    return simulation.draw_channels(simulation.Scenario(**scenario), seed).split(0.7)


@dataclass(frozen=True)
class Drop:
    """One cell of the simulator, moved to a fixed position."""

    seed: int
    scenario: tuple = ()

    def slots(self, sinr_db=0.0, inr_db=10.0, *, training=True, **link):
        channels = _drop(self.seed, **dict(self.scenario))[0 if training else 1]
        reception = simulation.receive(
            channels, simulation.Link(sinr_db, inr_db, **link), [self.seed, int(training)]
        )
        recording = reception.recording
        return replace(recording, positions=np.tile(POSITION, (recording.num_slots, 1)))

    def accuracy_db(self, channel_map):
        test = self.slots(training=False)
        return channel_map.accuracy_db(test.channels, test.positions, subcarriers=test.subcarriers)


@cache
def _default_map(drop, method):
    return ckmap.build_map(drop.slots(), method=method)


@pytest.fixture(scope="session")
def scene():
    return Scene()


@pytest.fixture(scope="session")
def drop():
    return lambda seed, **scenario: Drop(seed, tuple(scenario.items()))


@pytest.fixture(scope="session")
def map_of():
    """A drop's map at 0 dB SINR. Shared, so do not update it."""
    return lambda drop, method="auto": _default_map(drop, method)


@pytest.fixture(scope="session")
def run():
    """Estimate a recording. Returns the NMSE in dB and the estimates."""

    def run(channel_map, recording, truth=None, **options):
        estimator = ckmap.ChannelEstimator(channel_map, **options)
        result = estimator.estimate(
            recording.received, recording.pilots, recording.positions, return_covariance=True
        )
        truth = recording.channels if truth is None else truth
        assert np.isfinite(result.channels).all()
        assert np.isfinite(result.error_variance).all()
        return 10 * np.log10(
            np.sum(np.abs(result.channels - truth) ** 2) / np.sum(np.abs(truth) ** 2)
        ), result

    return run
