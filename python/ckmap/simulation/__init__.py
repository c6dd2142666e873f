"""TR 38.901 urban macro channels without line of sight, and the signals received through them."""

from ckmap.simulation.channels import Channels, draw_channels, draw_site
from ckmap.simulation.grids import GridReception, simulate_grid
from ckmap.simulation.patterns import dmrs_pilots, sounding_pilots
from ckmap.simulation.radio import Radio
from ckmap.simulation.rays import Rays
from ckmap.simulation.reception import Reception, receive, simulate
from ckmap.simulation.settings import Link, Scenario
from ckmap.simulation.site import Site
from ckmap.simulation.users import User

__all__ = [
    "Channels",
    "GridReception",
    "Link",
    "Radio",
    "Rays",
    "Reception",
    "Scenario",
    "Site",
    "User",
    "dmrs_pilots",
    "draw_channels",
    "draw_site",
    "receive",
    "simulate",
    "simulate_grid",
    "sounding_pilots",
]
