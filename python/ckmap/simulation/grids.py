"""Resource grids on which several users send pilots and data, under interference that differs by block."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ckmap.model import InputError, Recording, limits, resource_grid
from ckmap.model.checks import FloatArray, IntArray, as_array, check_type, positive_int
from ckmap.simulation.disturbance import draw_disturbance
from ckmap.simulation.patterns import BLOCK_SIZE
from ckmap.simulation.pilots import draw_pilots
from ckmap.simulation.settings import DEFAULT_LINK, DEFAULT_SCENARIO, Link, Scenario, generator
from ckmap.simulation.users import Ports, User, draw_ports

_DISTURBANCE_STREAM, _DATA_STREAM, _FIRST_USER_STREAM = 4, 5, 6


@dataclass(frozen=True)
class GridReception:
    """A recording of grids, and the truth behind it. Blocks are those with a subcarrier, in ascending order.

    Attributes:
        recording: Its ``channels`` are each port's true channel, with its power, its timing and frequency
            offsets, and the radio's response.
        data: ``[slot, port, symbol, subcarrier]`` QPSK symbols, zero where a port sends none.
        powers: ``[slot, port]`` mean power of the channel's entries.
        sinr_db: ``[slot, port]``, that power over the mean of ``block_covariance``'s diagonal.
        timing_offsets: ``[slot, port]`` seconds: the delay of the first cluster.
        frequency_offsets: ``[slot, port]`` hertz, without the motion.
        doppler_shifts: ``[slot, port]`` hertz: the motion's mean shift, weighted by the rays' powers.
        active: ``[slot, interferer, block]``, whether the interferer transmitted there.
        noise_variance: Per entry of ``recording.received``, on a chain that is not noisy.
        block_covariance: ``[slot, block, antenna, antenna]``, E[d d^H] over the block for the interference
            plus noise d, given the slot's interferer channels.
    """

    recording: Recording
    data: NDArray[np.complex64]
    powers: FloatArray
    sinr_db: FloatArray
    timing_offsets: FloatArray
    frequency_offsets: FloatArray
    doppler_shifts: FloatArray
    active: NDArray[np.bool_]
    noise_variance: float
    block_covariance: NDArray[np.complex128]


def simulate_grid(
    pilots: ArrayLike,
    users: Sequence[User] | None = None,
    scenario: Scenario = DEFAULT_SCENARIO,
    link: Link = DEFAULT_LINK,
    *,
    symbol_times: ArrayLike | None = None,
    data: bool = True,
    interferer_blocks: int | None = None,
    seed: int | Sequence[int] = 0,
) -> GridReception:
    """Receive the ``scenario``'s slots from users who each cross a cell of their own.

    Args:
        pilots: ``[slot, port, symbol, subcarrier]``, without the slot axis when every slot has the same.
        users: They take the ports in order. By default each port is a user who stands still.
        scenario: The array, the subcarriers, the slots and the number of interferers.
        link: Its SINR is that of a user at 0 dB, leaving out the others. Its ``pilots`` are what the
            interferers send on every symbol.
        symbol_times: ``[symbol]`` seconds. By default consecutive symbols with the normal cyclic prefix.
        data: Whether a port sends data on the elements that hold no pilot, in the blocks of its pilots.
        interferer_blocks: How many adjacent blocks an interferer takes, anew in each slot. All by default.
        seed: One seed gives the same rays whatever the pilots, the link and the users' settings.
    """
    check_type(scenario, "scenario", Scenario)
    check_type(link, "link", Link)
    sent = _as_pilots(pilots, scenario)
    num_ports, symbols = sent.shape[1:3]
    if symbol_times is None:
        symbol_times = resource_grid.consecutive_symbol_times(symbols, scenario.subcarrier_spacing)
    times = resource_grid.as_symbol_times(symbol_times, symbols)
    drawn = [
        draw_ports(user, scenario, times, link.timing_jitter, generator(seed, _FIRST_USER_STREAM + index))
        for index, user in enumerate(_as_users(users, num_ports))
    ]
    ports = Ports(*(np.concatenate(values, axis=1) for values in zip(*drawn, strict=True)))
    ports = ports._replace(channels=link.radio.apply(ports.channels, scenario))

    _, block_of = np.unique(np.asarray(scenario.subcarriers) // BLOCK_SIZE, return_inverse=True)
    payload = _draw_data(sent, block_of, generator(seed, _DATA_STREAM)) if data else np.zeros_like(sent)
    rng = generator(seed, _DISTURBANCE_STREAM)
    disturbance = draw_disturbance(scenario, link, symbols, block_of, interferer_blocks, rng)
    recording = Recording.from_grid(
        np.einsum("tpkn,tpknm->tknm", sent + payload, ports.channels) + disturbance.signal,
        sent,
        ports.positions,
        disturbance.symbols if link.known_interferers and scenario.num_interferers else None,
        array=scenario.array,
        subcarrier_spacing=scenario.subcarrier_spacing,
        subcarriers=np.asarray(scenario.subcarriers),
        symbol_times=times,
        channels=ports.channels,
    )
    powers = np.asarray(np.mean(np.abs(ports.channels) ** 2, axis=(2, 3, 4), dtype=np.float64))
    levels = np.diagonal(disturbance.covariance, axis1=2, axis2=3).real.mean(axis=(1, 2))
    with np.errstate(divide="ignore", invalid="ignore"):
        sinr_db = np.where(powers > 0, 10 * np.log10(powers / levels[:, None]), -np.inf)
    offsets = ports.timing_offsets, ports.frequency_offsets, ports.doppler_shifts
    truth = disturbance.active, disturbance.noise_variance, disturbance.covariance
    return GridReception(recording, payload, powers, sinr_db, *offsets, *truth)


def _as_pilots(value: ArrayLike, scenario: Scenario) -> NDArray[np.complex64]:
    pilots = as_array(value, "pilots")
    slots, subcarriers, antennas = scenario.num_slots, len(scenario.subcarriers), scenario.array.num_antennas
    if pilots.shape[:-3] not in ((), (1,), (slots,)) or pilots.ndim < 3 or pilots.shape[-1] != subcarriers:
        raise InputError(
            f"pilots: expected shape [slot, port, symbol, subcarrier] = ({slots} or 1, any, any, "
            f"{subcarriers}) to match the scenario's slots_per_cell and subcarriers, got {pilots.shape}"
        )
    ports, symbols = pilots.shape[-3:-1]
    limits.check_limit(positive_int(symbols, "pilots' symbols"), limits.MAX_SYMBOLS, "pilots", "symbols")
    limits.check_signal_size(slots * ports * symbols, subcarriers, antennas, "pilots")
    every_slot = np.broadcast_to(pilots, (slots, *pilots.shape[-3:]))
    shape = (slots, symbols, subcarriers, antennas)
    return resource_grid.as_grid_pilots(every_slot, "pilots", shape).astype(np.complex64)


def _as_users(users: Sequence[User] | None, num_ports: int) -> Sequence[User]:
    if users is None:
        return [User()] * num_ports
    if not isinstance(users, Sequence) or not all(isinstance(user, User) for user in users):
        raise InputError(f"users: expected a list of User, got {users!r}")
    if (total := sum(user.ports for user in users)) != num_ports:
        raise InputError(f"users: expected {num_ports} ports in all, to match pilots, got {total}")
    return users


def _draw_data(
    pilots: NDArray[np.complex64], block_of: IntArray, rng: np.random.Generator
) -> NDArray[np.complex64]:
    slots, ports, symbols, subcarriers = pilots.shape
    members = block_of[:, None] == np.arange(block_of.max() + 1)
    allocated = (pilots.any(axis=2) @ members)[..., block_of]
    values = draw_pilots("qpsk", (slots, ports * symbols, subcarriers), rng).reshape(pilots.shape)
    return np.asarray(values * (allocated[:, :, None] & ~pilots.any(axis=1, keepdims=True)))
