"""The builders and estimators that the experiments compare, by the names that the figures give them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ckmap import baselines
from ckmap.baselines import Estimator, Knowledge
from ckmap.baselines.interface import required
from ckmap.channel_map import ChannelMap, build_map
from ckmap.estimation import ChannelEstimator
from ckmap.model import InputError, Recording
from ckmap.model.checks import ComplexArray

Builder = Callable[[Recording, float, int], ChannelMap]  # (recording, cell_size, num_paths)

ALGORITHM_1 = "Algorithm 1, greedy start"
RANDOM_START = "Algorithm 1, random start"
ICI_UNAWARE = "ICI-non-cognitive"
OMP_MAP = "OMP-based"
DEFAULT_BUILDER = "Default builder"
BLIND_BUILDER = "Default builder, no interferer pilots"

MMSE_IRC = "MMSE-IRC"
DEFAULT_ESTIMATOR = "Default estimator"
OMP, TMP, VBI, VBI_WITH_HISTORY = "OMP", "TMP", "VBI-MMSE, one slot", "VBI-MMSE, with history"
LEARNED_LMMSE, LEAST_SQUARES, GENIE = "LMMSE, with history", "Least squares", "Genie LMMSE"


def _build_blind(recording: Recording, cell_size: float, num_paths: int) -> ChannelMap:
    return build_map(replace(recording, interferer_pilots=None), cell_size, num_paths)


def _estimate_with_map(recording: Recording, knowledge: Knowledge, **options: Any) -> ComplexArray:
    estimator = ChannelEstimator(required(knowledge, "channel_map", ChannelMap), **options)
    return estimator.estimate(recording.received, recording.pilots, recording.positions).channels


BUILDERS: Mapping[str, Builder] = {
    ALGORITHM_1: partial(build_map, method="message-passing"),
    RANDOM_START: partial(build_map, method="message-passing", start="random"),
    ICI_UNAWARE: partial(build_map, method="ici-unaware"),
    OMP_MAP: partial(build_map, method="omp"),
    DEFAULT_BUILDER: build_map,
    BLIND_BUILDER: _build_blind,
}
MAP_FREE_ESTIMATORS: Mapping[str, Estimator] = {
    OMP: baselines.omp,
    TMP: baselines.tmp,
    VBI: baselines.vbi_mmse,
    VBI_WITH_HISTORY: baselines.vbi_mmse_with_history,
    LEARNED_LMMSE: baselines.lmmse_with_history,
    LEAST_SQUARES: baselines.least_squares,
    GENIE: baselines.genie_lmmse,
}
ESTIMATORS: Mapping[str, Estimator] = {
    MMSE_IRC: partial(_estimate_with_map, method="mmse-irc"),
    DEFAULT_ESTIMATOR: _estimate_with_map,
    **MAP_FREE_ESTIMATORS,
}


@dataclass(frozen=True)
class OwnMethods:
    """The builders and estimators that a user adds, by name."""

    builders: Mapping[str, Builder]
    estimators: Mapping[str, Estimator]

    def __post_init__(self) -> None:
        for kind, taken in (("builders", BUILDERS), ("estimators", ESTIMATORS)):
            methods = getattr(self, kind)
            if not isinstance(methods, Mapping):
                raise InputError(f"{kind}: expected a dictionary of names and functions, got {methods!r}")
            for name, method in methods.items():
                if not isinstance(name, str) or not name.strip() or not name.isprintable() or name in taken:
                    raise InputError(f"{kind}: expected a printable name of its own, got {name!r}")
                if not callable(method):
                    raise InputError(f"{kind}: expected a function for {name!r}, got {method!r}")
