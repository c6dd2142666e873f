"""NR's uplink pilot patterns, by 3GPP TS 38.211. Pilots have magnitude one; the rest is zero."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ckmap.model import InputError, limits
from ckmap.model.checks import IntArray, as_array, bounded_int, positive_int
from ckmap.simulation.pilots import largest_odd_prime

BLOCK_SIZE = 12  # subcarriers of a resource block
SYMBOLS_PER_SLOT = 14
_MOST_SLOTS_PER_FRAME = 640
# Tables 6.4.1.1.3-3 and -4, for mapping type A and a whole slot: by DMRS length, where the later ones start.
_LATER_SYMBOLS = {1: ((), (11,), (7, 11), (5, 8, 11)), 2: ((), (10,))}
_CYCLIC_SHIFTS = {2: 8, 4: 12, 8: 6}  # by comb: Table 6.4.1.4.2-1


def dmrs_pilots(
    num_blocks: int,
    ports: ArrayLike = (0,),
    slots: ArrayLike = (0,),
    *,
    blocks: Sequence[int] | None = None,
    config_type: int = 1,
    length: int = 1,
    additional_positions: int = 0,
    first_symbol: int = 2,
    scrambling_id: int = 0,
    n_scid: int = 0,
) -> NDArray[np.complex64]:
    """``[slot, port, 14, 12 * num_blocks]`` PUSCH DMRS of section 6.4.1.1, for CP-OFDM and mapping type A.

    Args:
        num_blocks: Resource blocks of the grid, which starts at common resource block 0.
        ports: DMRS port numbers, below 4 * ``length`` for type 1 and below 6 * ``length`` for type 2.
        slots: Each slot's number within its frame, on which the sequence depends.
        blocks: The allocated resource blocks; all by default.
        config_type: 1 for two combs, or 2 for three groups of subcarrier pairs.
        length: 1 or 2 adjacent symbols.
        additional_positions: Later DMRS in the slot: up to 3, or up to 1 with a ``length`` of 2.
        first_symbol: 2 or 3.
        scrambling_id: N_ID, from 0 to 65535.
        n_scid: 0 or 1.
    """
    allocated = _allocation(num_blocks, blocks)
    groups = 1 + bounded_int(config_type, "config_type", 1, 2)
    length = bounded_int(length, "length", 1, 2)
    later = _LATER_SYMBOLS[length]
    additional = bounded_int(additional_positions, "additional_positions", 0, len(later) - 1)
    first_symbol = bounded_int(first_symbol, "first_symbol", 2, 2 if additional == 3 else 3)
    ports = _integers(ports, "ports", 2 * groups * length)[:, None]
    slots = _integers(slots, "slots", _MOST_SLOTS_PER_FRAME)[:, None]
    identity = 2 * bounded_int(scrambling_id, "scrambling_id", 0, 65535)

    symbols = np.add.outer((first_symbol, *later[additional]), np.arange(length)).ravel()
    seeds = 2**17 * (SYMBOLS_PER_SLOT * slots + symbols + 1) * (identity + 1) + identity
    seeds = (seeds + bounded_int(n_scid, "n_scid", 0, 1)) % 2**31
    count = len(allocated) // groups
    signs = 1 - 2 * _gold_sequence(seeds, 2 * count).astype(np.float32)
    sequences = signs.view(np.complex64) * np.float32(np.sqrt(0.5))  # [slot, symbol, count]

    pair, within_pair = np.divmod(np.arange(count), 2)
    group, is_late = ports // 2 % groups, ports // (2 * groups)
    subcarriers = 4 * pair + 2 * within_pair + group if groups == 2 else 6 * pair + within_pair + 2 * group
    frequency_covers = (-1) ** (ports % 2 * within_pair)
    time_covers = (-1) ** (is_late * (np.arange(len(symbols)) % length))
    pilots = np.zeros((len(slots), len(ports), SYMBOLS_PER_SLOT, len(allocated)), np.complex64)
    pilots[:, np.arange(len(ports))[:, None, None], symbols[:, None], subcarriers[:, None]] = (
        sequences[:, None] * time_covers[..., None] * frequency_covers[:, None]
    )
    return pilots * allocated


def sounding_pilots(
    num_blocks: int,
    cyclic_shifts: ArrayLike = (0,),
    *,
    blocks: Sequence[int] | None = None,
    comb: int = 4,
    comb_offset: int = 0,
    sequence_id: int = 0,
) -> NDArray[np.complex64]:
    """``[port, 1, 12 * num_blocks]`` sounding reference signals of section 6.4.1.4, without sequence hopping.

    The standard tabulates sequences of fewer than 36 pilots. Here they are Zadoff-Chu like the longer ones.

    Args:
        num_blocks: Resource blocks of the grid.
        cyclic_shifts: One for each port, below 8, 12 or 6 for a comb of 2, 4 or 8.
        blocks: The sounded resource blocks; all by default.
        comb: 2, 4 or 8.
        comb_offset: The first subcarrier of the comb, below ``comb``.
        sequence_id: From 0 to 65535. It selects one of 30 sequence groups.
    """
    allocated = _allocation(num_blocks, blocks)
    if (comb := positive_int(comb, "comb")) not in _CYCLIC_SHIFTS:
        raise InputError(f"comb: expected 2, 4 or 8, got {comb}")
    shifts = _integers(cyclic_shifts, "cyclic_shifts", _CYCLIC_SHIFTS[comb])
    subcarriers = np.flatnonzero(allocated)[bounded_int(comb_offset, "comb_offset", 0, comb - 1) :: comb]
    if len(subcarriers) < 6:
        raise InputError(f"blocks: expected room for at least 6 pilots on the comb, got {len(subcarriers)}")
    prime = largest_odd_prime(len(subcarriers) - 1)
    group = bounded_int(sequence_id, "sequence_id", 0, 65535) % 30
    root = min(max(int(prime * (group + 1) / 31 + 0.5), 1), prime - 1)
    n = np.arange(len(subcarriers))
    half_turns = 2 * np.outer(shifts, n) / _CYCLIC_SHIFTS[comb] - root * n * (n + 1) % (2 * prime) / prime
    pilots = np.zeros((len(shifts), 1, len(allocated)), np.complex64)
    pilots[:, 0, subcarriers] = np.exp(1j * np.pi * half_turns)
    return pilots


def _gold_sequence(seeds: IntArray, length: int) -> NDArray[np.uint8]:
    """``[..., length]`` bits of section 5.2.1, for each seed c_init."""
    register, skipped, step = 31, 1600, 28  # 28 new bits depend only on earlier ones
    first = np.zeros(skipped + length + register + step, np.uint8)
    second = np.zeros((*seeds.shape, len(first)), np.uint8)
    first[0], second[..., :register] = 1, seeds[..., None] >> np.arange(register) & 1
    for start in range(0, skipped + length, step):
        new, taps = slice(start + register, start + register + step), np.arange(start, start + step)
        first[new] = first[taps] ^ first[taps + 3]
        second[..., new] = np.bitwise_xor.reduce([second[..., taps + tap] for tap in range(4)])
    return np.ascontiguousarray((first ^ second)[..., skipped : skipped + length])


def _allocation(num_blocks: int, blocks: Sequence[int] | None) -> NDArray[np.bool_]:
    """``[subcarrier]``, whether it lies in one of the blocks."""
    every = np.arange(positive_int(num_blocks, "num_blocks", limits.MAX_SUBCARRIERS // BLOCK_SIZE))
    chosen = every if blocks is None else _integers(blocks, "blocks", len(every))
    return np.repeat(np.isin(every, chosen), BLOCK_SIZE)


def _integers(value: object, name: str, limit: int) -> IntArray:
    values = np.atleast_1d(as_array(value, name))
    if values.ndim != 1 or not values.size:
        raise InputError(f"{name}: expected a list of at least one integer, got shape {values.shape}")
    return np.array([bounded_int(item, name, 0, limit - 1) for item in values], np.int64)
