"""The DMRS helper gives Sionna's pilots."""

import numpy as np
import pytest
from sionna.phy import nr

from ckmap.simulation import dmrs_pilots


@pytest.mark.parametrize("config_type", [1, 2])
@pytest.mark.parametrize(("length", "additional"), [(1, 0), (1, 1), (1, 2), (1, 3), (2, 0), (2, 1)])
def test_every_port_matches(config_type, length, additional):
    slot, identity, n_scid, first = (
        2 * additional + length,
        1000 * length + 7,
        additional % 2,
        3 - additional % 2,
    )
    ports = range(2 * (config_type + 1) * length)
    settings = {"config_type": config_type, "length": length, "n_scid": n_scid}
    ours = dmrs_pilots(
        3,
        ports,
        slot,
        additional_positions=additional,
        first_symbol=first,
        scrambling_id=identity,
        **settings,
    )
    for port in ports:
        dmrs = nr.PUSCHDMRSConfig(
            num_cdm_groups_without_data=config_type + 1,
            additional_position=additional,
            type_a_position=first,
            n_id=[identity, identity],
            dmrs_port_set=[port],
            **settings,
        )
        theirs = nr.PUSCHConfig(nr.CarrierConfig(n_size_grid=3, slot_number=slot), dmrs).dmrs_grid[0].T
        np.testing.assert_allclose(dmrs.beta * ours[0, port], theirs, atol=1e-6)
