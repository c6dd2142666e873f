"""The C++ kernels, one by one.

Bessel ratios, beliefs and the denoiser compute in double precision. Kernels on vectors and matrices compute
in single precision, as they do inside the builders and estimators.
"""

from ckmap.kernels.baselines import denoise_taps, matching_pursuit
from ckmap.kernels.gains import Denoised, Gaussians, denoise_block, update_gains
from ckmap.kernels.khatri_rao import khatri_rao_gram, mmse_irc
from ckmap.kernels.loader import available_instruction_sets, instruction_set
from ckmap.kernels.von_mises import (
    VonMises,
    bessel_ratios,
    expected_steering,
    fit_von_mises,
    inverse_mean_resultant_length,
    mean_resultant_length,
    von_mises_product,
)

__all__ = [
    "Denoised",
    "Gaussians",
    "VonMises",
    "available_instruction_sets",
    "bessel_ratios",
    "denoise_block",
    "denoise_taps",
    "expected_steering",
    "fit_von_mises",
    "instruction_set",
    "inverse_mean_resultant_length",
    "khatri_rao_gram",
    "matching_pursuit",
    "mean_resultant_length",
    "mmse_irc",
    "update_gains",
    "von_mises_product",
]
