"""TR 38.901 urban macro channels without line of sight, and the signals received through them."""

from ckmap.simulation.channels import Channels, draw_channels, draw_site
from ckmap.simulation.rays import Rays
from ckmap.simulation.reception import Reception, receive, simulate
from ckmap.simulation.settings import Link, Scenario

__all__ = [
    "Channels",
    "Link",
    "Rays",
    "Reception",
    "Scenario",
    "draw_channels",
    "draw_site",
    "receive",
    "simulate",
]
