"""The compiled module, which is the same for every instruction set. The C++ headers document it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ckmap.kernels._baselines import denoise_taps as denoise_taps
from ckmap.kernels._baselines import matching_pursuit as matching_pursuit

_ArrayShape = tuple[int, int, int] | tuple[int, int, int, list[list[float]]]

class Axis:
    def __init__(self, indices: ArrayLike, /) -> None: ...
    @property
    def stride(self) -> int: ...
    @property
    def resolution(self) -> float: ...
    def position_of(self, index: int, /) -> float: ...
    def analyze(self, samples: ArrayLike, /) -> NDArray[np.complex64]: ...
    def expected_steering(self, mean: float, concentration: float, /) -> NDArray[np.complex64]: ...
    def fit_von_mises(self, coefficients: ArrayLike, start: float | None, /) -> tuple[float, float]: ...

def bessel_ratios(concentrations: ArrayLike, orders: int, /) -> NDArray[np.float64]: ...
def concentration_from_variance(circular_variance: ArrayLike, /) -> NDArray[np.float64]: ...
def von_mises_product(
    mean: float, concentration: float, other_mean: float, other_concentration: float, /
) -> tuple[float, float]: ...
def weigh_gains(bordered_gram: ArrayLike, prior_variances: ArrayLike, /) -> tuple[float, float]: ...
def update_gains(
    gram: ArrayLike, correlation: ArrayLike, prior_variances: ArrayLike, /
) -> tuple[NDArray[np.complex64], NDArray[np.float32]]: ...
def denoise_block(
    means: ArrayLike,
    variances: ArrayLike,
    power: float,
    sparsity: float,
    old_means: ArrayLike,
    old_variances: ArrayLike,
    /,
) -> tuple[
    float,
    tuple[NDArray[np.complex128], NDArray[np.float64]],
    tuple[NDArray[np.complex128], NDArray[np.float64]],
]: ...
def khatri_rao_gram(
    delay_vectors: ArrayLike, spatial_vectors: ArrayLike, covariance: ArrayLike, /
) -> NDArray[np.complex64]: ...
def with_team(threads: int, call: Callable[[], object], /) -> object: ...
def multiply(
    left: ArrayLike, right: ArrayLike, transpose: bool, conjugate: bool, /
) -> NDArray[np.complex64]: ...
def gram_and_whitening(vectors: ArrayLike, /) -> tuple[NDArray[np.complex64], NDArray[np.complex64]]: ...
def diagonalize(hermitian: ArrayLike, /) -> tuple[list[float], NDArray[np.complex64]]: ...

class MessagePassing:
    def __init__(
        self,
        received: ArrayLike,
        pilots: ArrayLike,
        interferer_pilots: ArrayLike | None,
        band: Axis,
        array: _ArrayShape,
        user_paths: int,
        interferer_paths: int,
        /,
    ) -> None: ...
    def set_priors(self, means: Sequence[Sequence[float]], concentrations: Sequence[float], /) -> None: ...
    def start_randomly(self, seed: int, /) -> None: ...
    def start_greedily(self) -> None: ...
    def update_path_beliefs(self) -> None: ...
    def update_gains(self) -> None: ...
    def denoise_interferers(self) -> None: ...
    def learn_variances(self) -> None: ...
    def learn_sparsity(self, *, first_iteration: bool) -> None: ...
    def points(self) -> list[list[float]]: ...
    def powers(self) -> list[float]: ...
    def noise_variance(self) -> float: ...
    def sparsity(self) -> float: ...
    def interferer_activity(self) -> list[float]: ...

SKETCH_PATHS: int
WITNESSES: int
LONGEST_MEMORY: float
CONVINCING: float

class Recollection:
    def __init__(
        self,
        points: Sequence[Sequence[float]],
        shares: Sequence[float],
        gains: ArrayLike | None,
        count: float,
        width: float,
        centre: int,
        expected_error: float,
        /,
    ) -> None: ...

class CellFit:
    points: list[list[float]]
    shares: list[float]
    memory: tuple[NDArray[np.complex64], float, float, int]
    window: list[float]
    activity: list[float]
    stride: int
    slots: int
    slots_with_user: int
    rounds: int
    channel_power: float
    noise_variance: float
    expected_error: float
    novelty: float
    converged: bool
    changed: bool
    unsynchronized: bool
    timing_unresolved: bool
    collision: bool
    dead_antenna: bool

def fit_cell(
    received: ArrayLike,
    pilots: ArrayLike,
    interferers: int,
    subcarriers: ArrayLike,
    subcarrier_spacing: float,
    symbol_times: ArrayLike,
    visits: Sequence[Sequence[int]],
    array: _ArrayShape,
    most_paths: int,
    timing_range: float,
    travel: float,
    synchronize: bool,
    by_block: bool,
    known: Recollection | None,
    /,
) -> CellFit: ...
def isolate(
    received: ArrayLike,
    pilots: ArrayLike,
    interferers: int,
    subcarriers: ArrayLike,
    subcarrier_spacing: float,
    symbol_times: ArrayLike,
    visits: Sequence[Sequence[int]],
    array: _ArrayShape,
    /,
) -> tuple[NDArray[np.complex64], NDArray[np.float32]]: ...
def examine(
    signals: ArrayLike,
    moduli: ArrayLike,
    subcarriers: ArrayLike,
    array: _ArrayShape,
    points: Sequence[Sequence[float]],
    shares: Sequence[float],
    most_paths: int,
    timing_range: float | None,
    /,
) -> tuple[list[list[float]], list[float], NDArray[np.complex64], NDArray[np.complex64], float, float]: ...
def likeness(
    signature: ArrayLike, codes: NDArray[np.uint8], spans: Sequence[Sequence[int]], /
) -> NDArray[np.float32]: ...

class PreparedCell:
    @property
    def bytes(self) -> int: ...

class SignatureLayout:
    def __init__(self, array: _ArrayShape, bandwidth: float, synchronized: bool, /) -> None: ...
    @property
    def size(self) -> int: ...
    def of_cells(
        self, offsets: ArrayLike, delays: ArrayLike, spatial_frequencies: ArrayLike, powers: ArrayLike, /
    ) -> NDArray[np.float32]: ...

class Calibration:
    def __init__(self, subcarriers: ArrayLike, response: ArrayLike, mixing: ArrayLike, /) -> None: ...

class Estimator:
    def __init__(
        self,
        array: _ArrayShape,
        subcarrier_spacing: float,
        pilot_subcarriers: ArrayLike,
        output_subcarriers: ArrayLike,
        diffuse: bool,
        delay_taps: bool,
        synchronize: bool,
        exact: bool = False,
        calibration: Calibration | None = None,
    ) -> None: ...
    def prepare(
        self,
        delays: ArrayLike,
        spatial_frequencies: ArrayLike,
        powers: ArrayLike,
        diffuse_power: float,
        slots: int,
        /,
        memory: tuple[ArrayLike, float, float, int] | None = None,
    ) -> PreparedCell: ...
    def signatures(
        self, layout: SignatureLayout, received: ArrayLike, pilots: ArrayLike, symbol_times: ArrayLike, /
    ) -> NDArray[np.float32]: ...
    @property
    def resource_blocks(self) -> int: ...
    def estimate(
        self,
        received: ArrayLike,
        pilots: ArrayLike,
        interferer_pilots: ArrayLike | None,
        symbol_times: ArrayLike,
        output_times: ArrayLike,
        cells: Sequence[PreparedCell | None],
        fixes: Sequence[Sequence[float]],
        cell_size: float,
        layout: SignatureLayout,
        candidates: Callable[
            [int, NDArray[np.float32], int, int], Sequence[tuple[PreparedCell, float, float]]
        ],
        measure: bool,
        channels: NDArray[Any],
        error_variance: NDArray[Any],
        flags: NDArray[Any],
        figures: NDArray[Any],
        covariance: NDArray[Any] | None,
        block_covariance: NDArray[Any] | None,
        /,
    ) -> None: ...
    def estimate_with_covariance(
        self, cell: PreparedCell, observed: ArrayLike, covariance: ArrayLike, /
    ) -> tuple[NDArray[np.complex64], float]: ...

def solve(
    array: _ArrayShape,
    subcarrier_spacing: float,
    subcarriers: ArrayLike,
    received: ArrayLike,
    pilots: ArrayLike,
    paths: Sequence[ArrayLike],
    power: float,
    by_block: bool,
    /,
    parking: Sequence[tuple[ArrayLike, Sequence[float], float] | None] = (),
) -> dict[str, Any]: ...
