"""NR's pilot patterns against the definitions of TS 38.211. tests/interop compares the DMRS with Sionna's."""

import numpy as np
import pytest

from ckmap.simulation import dmrs_pilots, sounding_pilots


def gram(pilots):
    rows = pilots.reshape(len(pilots), -1)
    return rows @ rows.conj().T / np.count_nonzero(rows[0])


def test_the_dmrs_sequence_is_the_gold_sequence_of_its_slot_and_symbol():
    slot, symbol, identity, n_scid = 17, 11, 65535, 1
    seed = (2**17 * (14 * slot + symbol + 1) * (2 * identity + 1) + 2 * identity + n_scid) % 2**31
    first, second = [1] + [0] * 30, [seed >> bit & 1 for bit in range(31)]
    for n in range(1700):
        first.append((first[n + 3] + first[n]) % 2)
        second.append(sum(second[n : n + 4]) % 2)
    signs = 1 - 2 * ((np.array(first) + second) % 2)[1600:1636]
    pilots = dmrs_pilots(3, 0, [3, slot], additional_positions=1, scrambling_id=identity, n_scid=n_scid)
    np.testing.assert_allclose(pilots[1, 0, symbol, ::2], (signs[::2] + 1j * signs[1::2]) / 2**0.5, atol=1e-6)


@pytest.mark.parametrize(
    ("settings", "symbols"),
    [
        ({}, [2]),
        ({"additional_positions": 2, "first_symbol": 3}, [3, 7, 11]),
        ({"additional_positions": 3}, [2, 5, 8, 11]),
        ({"length": 2, "additional_positions": 1}, [2, 3, 10, 11]),
    ],
)
def test_dmrs_symbols(settings, symbols):
    assert np.flatnonzero(dmrs_pilots(1, **settings).any(axis=(0, 1, 3))).tolist() == symbols


@pytest.mark.parametrize(
    ("config_type", "ports", "last"), [(1, 8, [1, 3, 5, 7, 9, 11]), (2, 12, [4, 5, 10, 11])]
)
def test_all_dmrs_ports_are_orthogonal_within_a_block(config_type, ports, last):
    (pilots,) = dmrs_pilots(1, range(ports), config_type=config_type, length=2)
    np.testing.assert_allclose(gram(pilots), np.eye(ports), atol=1e-6)
    assert np.flatnonzero(pilots[-1, 3]).tolist() == last


def test_a_dmrs_allocation_cuts_the_sequence_of_the_whole_grid():
    whole, part = dmrs_pilots(5), dmrs_pilots(5, blocks=range(2, 4))
    np.testing.assert_array_equal(part[..., 24:48], whole[..., 24:48])
    assert np.count_nonzero(part) == 12


@pytest.mark.parametrize(("comb", "shifts"), [(2, 8), (4, 12), (8, 6)])
def test_cyclic_shifts_are_orthogonal_on_their_comb(comb, shifts):
    pilots = sounding_pilots(20, range(shifts), blocks=range(4, 20), comb=comb, comb_offset=1)
    np.testing.assert_allclose(gram(pilots), np.eye(shifts), atol=1e-5)
    assert np.flatnonzero(pilots[0]).tolist() == list(range(49, 240, comb))


def test_the_sounding_sequence_is_zadoff_chu_with_the_groups_root():
    m = np.arange(48) % 47  # group 7 of length 48 has the root round(47 * 8 / 31) = 12
    expected = np.exp(2j * np.pi * 3 / 12 * np.arange(48) - 1j * np.pi * 12 * m * (m + 1) / 47)
    np.testing.assert_allclose(sounding_pilots(16, 3, sequence_id=37)[0, 0, ::4], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("function", "name", "settings"),
    [
        (dmrs_pilots, "ports", {"ports": [4]}),
        (dmrs_pilots, "ports", {"ports": []}),
        (dmrs_pilots, "slots", {"slots": [0.5]}),
        (dmrs_pilots, "blocks", {"blocks": [4]}),
        (dmrs_pilots, "config_type", {"config_type": 3}),
        (dmrs_pilots, "additional_positions", {"length": 2, "additional_positions": 2}),
        (dmrs_pilots, "first_symbol", {"first_symbol": 3, "additional_positions": 3}),
        (sounding_pilots, "comb", {"comb": 3}),
        (sounding_pilots, "comb_offset", {"comb_offset": 4}),
        (sounding_pilots, "cyclic_shifts", {"comb": 8, "cyclic_shifts": [6]}),
        (sounding_pilots, "blocks", {"blocks": [0]}),
    ],
)
def test_a_bad_setting_is_named(function, name, settings):
    with pytest.raises(ValueError, match=f"^{name}:"):
        function(4, **settings)
