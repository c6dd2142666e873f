"""How a signal's antennas may relate to the array's elements: in another order, or only through beams."""

import itertools

import numpy as np

from ckmap.construction.calibration.taps import Snapshots, plane_waves, sharpness
from ckmap.model import AntennaArray
from ckmap.model.antenna_array import aperture_of, is_uniform
from ckmap.model.checks import ComplexArray, IntArray

_MOST_REWIRINGS = 4
_ROTATIONS = 20


def named_orders(array: AntennaArray) -> dict[str, IntArray]:
    """Return the usual ways to number a panel other than ours, as the element of each antenna."""
    elements = np.arange(array.num_antennas).reshape(array.polarizations, array.columns, array.rows)
    names = "polarization", "column" if array.kind == "panel" else "element", "row"
    orders = {elements.tobytes(): ("", elements.ravel())}
    for winding, axes in itertools.product((False, True), itertools.permutations(range(3))):
        order = elements.transpose(axes).copy()
        slow, fast = (axes.index(axis) for axis in axes if axis)
        if winding:
            every_second = np.moveaxis(order, (slow, fast), (0, 1))[1::2]
            every_second[...] = every_second[:, ::-1].copy()
        name = f"({', '.join(names[axis] for axis in axes if elements.shape[axis] > 1)})"
        orders.setdefault(order.tobytes(), (name + " in a serpentine" * winding, order.ravel()))
    return {name: order for name, order in orders.values() if name}


def in_order(taps: Snapshots, order: IntArray) -> Snapshots:
    """Return the taps by element."""
    return taps[:, np.argsort(order)]


def rewired(
    taps: Snapshots, array: AntennaArray, order: IntArray, phases: Snapshots
) -> tuple[IntArray, Snapshots]:
    """Give each antenna the element that it follows best, whatever its phase, which finds crossed cables.

    Takes and returns an order and the [antenna] phase factors.
    """
    from scipy.optimize import linear_sum_assignment

    reached = sharpness(in_order(taps * phases.conj(), order), array)
    for _ in range(_MOST_REWIRINGS):
        agreement = taps.T @ plane_waves(in_order(taps * phases.conj(), order), array).conj()
        antennas, other = linear_sum_assignment(np.abs(agreement), maximize=True)
        turned = np.exp(1j * np.angle(agreement[antennas, other])).astype(np.complex64)
        sharper = sharpness(in_order(taps * turned.conj(), other), array)
        if np.array_equal(other, order) or sharper <= reached:
            break
        order, phases, reached = other, turned, sharper
    return order, phases


def eigenbeams(taps: Snapshots, array: AntennaArray) -> tuple[ComplexArray, int] | None:
    """Return the unitary matrix under which the taps are sparse in the array's beams, and how many they use.

    The taps' eigenvectors are rotated until each tap lies in few of them, as in a varimax rotation. Each
    polarization then has beams of its own. Only a uniform array has orthogonal plane waves to map them to.
    """
    if not is_uniform(array):
        return None
    snapshots = taps.astype(complex).T
    powers, beams = np.linalg.eigh(snapshots @ snapshots.conj().T)
    powers, beams = powers[::-1], beams[:, ::-1]
    used = min(int(np.searchsorted(np.cumsum(powers), 0.99 * powers.sum())) + 1, len(powers))
    for _ in range(_ROTATIONS):
        shares = beams[:, :used].conj().T @ snapshots
        left, _, right = np.linalg.svd(shares @ (np.abs(shares) ** 2 * shares).conj().T)
        beams[:, :used] = beams[:, :used] @ left @ right
    steps = 2 * np.pi * np.indices((array.columns, array.rows)).reshape(2, -1).T / [array.columns, array.rows]
    waves = np.kron(np.eye(array.polarizations), aperture_of(array).responses(steps)) / np.sqrt(len(steps))
    # Neighbouring beams serve the two polarizations of one path.
    waves = waves.reshape(len(waves), array.polarizations, -1).transpose(0, 2, 1).reshape(len(waves), -1)
    return beams @ waves.conj().T, used
