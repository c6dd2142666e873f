"""How channels become received signals. The defaults are those of Section VI of the paper."""

import math
from dataclasses import dataclass, field

from ckmap.model.checks import check_type, one_of
from ckmap.simulation.pilots import PILOT_KINDS
from ckmap.simulation.radio import Radio
from ckmap.simulation.scenario import DEFAULT_SCENARIO, Scenario, check_range, generator

__all__ = [
    "DEFAULT_LINK",
    "DEFAULT_SCENARIO",
    "LARGEST_RATIO_DB",
    "Link",
    "Scenario",
    "check_range",
    "generator",
    "split_disturbance",
]

LARGEST_RATIO_DB = 200.0  # keeps every amplitude within single precision


@dataclass(frozen=True)
class Link:
    """How channels are mixed into received signals.

    Attributes:
        sinr_db: The user's power over interference plus noise; ``math.inf`` for neither.
        inr_db: Interference over noise; ``math.inf`` for no noise, ``-math.inf`` for no interference.
        activity: The probability that an interferer transmits in a slot.
        pilots: "random-phase", "qpsk", "16-qam", or "zadoff-chu" (one fixed root per transmitter).
        timing_jitter: Seconds. Each slot's channel is delayed by an offset uniform in +- this value.
        known_interferers: Whether the recording lists the interferers' pilots.
        radio: The receiver's impairments. The SINR is that of an ideal one.
    """

    sinr_db: float = 0.0
    inr_db: float = 10.0
    activity: float = 0.5
    pilots: str = "random-phase"
    timing_jitter: float = 0.0
    known_interferers: bool = True
    radio: Radio = field(default_factory=Radio)

    def __post_init__(self) -> None:
        if self.sinr_db != math.inf:
            check_range(self.sinr_db, "sinr_db", -LARGEST_RATIO_DB, LARGEST_RATIO_DB)
        if self.inr_db not in (math.inf, -math.inf):
            check_range(self.inr_db, "inr_db", -LARGEST_RATIO_DB, LARGEST_RATIO_DB)
        check_range(self.activity, "activity", 0.0, 1.0)
        check_range(self.timing_jitter, "timing_jitter", 0.0, 1e-3)
        one_of(self.pilots, "pilots", PILOT_KINDS)
        check_type(self.radio, "radio", Radio)


DEFAULT_LINK = Link()


def split_disturbance(link: Link, has_interference: bool) -> tuple[float, float]:
    """The mean powers of the noise and of the interference, beside a user of power one."""
    total = 10 ** (-link.sinr_db / 10)
    noise = total / (1 + 10 ** (link.inr_db / 10)) if has_interference else total
    return noise, total - noise
