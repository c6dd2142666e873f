import numpy as np
from numpy.typing import ArrayLike, NDArray

def matching_pursuit(
    correlations: ArrayLike,
    delay_overlaps: ArrayLike,
    column_responses: ArrayLike,
    row_responses: ArrayLike,
    max_paths: int,
    stop_level: float,
    /,
) -> tuple[NDArray[np.int32], NDArray[np.complex128], float]: ...
def denoise_taps(
    observed: ArrayLike, parameters: ArrayLike, /
) -> tuple[NDArray[np.complex128], NDArray[np.float64]]: ...
