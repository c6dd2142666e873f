"""Short descriptions of slots and cells, whose dot product says how alike two are."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ckmap.kernels.khatri_rao import array_counts
from ckmap.kernels.loader import core
from ckmap.model import AntennaArray
from ckmap.model.cell_table import CellTable
from ckmap.model.checks import FloatArray, IntArray
from ckmap.model.kmeans import Vectors
from ckmap.model.resource_grid import consecutive_symbol_times


class Signatures:
    """A signature is the root of a channel's power over [delay, beam], scaled to unit length.

    It is all zeros where nothing stands out. Only beams count if slots are `synchronized` one by one.
    """

    def __init__(
        self, array: AntennaArray, subcarrier_spacing: float, subcarriers: IntArray, synchronized: bool
    ) -> None:
        self._carrier = array_counts(array), subcarrier_spacing, subcarriers, subcarriers
        bandwidth = subcarrier_spacing * (int(np.ptp(subcarriers)) + 1)
        self.layout = core.SignatureLayout(array_counts(array), bandwidth, synchronized)
        self.size = self.layout.size

    def of_slots(
        self, received: NDArray[Any], pilots: NDArray[Any], symbol_times: FloatArray | None = None
    ) -> Vectors:
        """Return [slot, port, entry], with interference whitened and the other ports taken out.

        Args:
            received: [slot, symbol, subcarrier, antenna], finite.
            pilots: [slot, port, symbol, subcarrier].
            symbol_times: [symbol] seconds, by default consecutive symbols.
        """
        if symbol_times is None:
            symbol_times = consecutive_symbol_times(received.shape[1], self._carrier[1])
        kernel = core.Estimator(*self._carrier, True, False, False)
        return kernel.signatures(self.layout, received, pilots, symbol_times)

    def of_cells(self, table: CellTable, start: int, stop: int) -> Vectors:
        """Return [cell, entry] for the rows from `start` up to `stop`."""
        offsets = table.offsets["paths"][start : stop + 1]
        paths = (table.entries(name, start, stop) for name in ("delays", "spatial_frequencies", "powers"))
        return self.layout.of_cells(offsets - offsets[0], *paths)
