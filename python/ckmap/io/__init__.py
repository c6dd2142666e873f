"""Files of recordings, estimates and maps, and the array layouts of other tools."""

from typing import TYPE_CHECKING

from ckmap.io.estimates_file import load_estimates, save_estimates
from ckmap.io.layouts import from_deepmimo, from_quadriga, from_sionna, to_deepmimo, to_quadriga, to_sionna
from ckmap.io.paths_csv import save_paths_csv
from ckmap.io.recording_file import load_recording, save_recording

if TYPE_CHECKING:  # it returns the public map, so `ckmap` binds it from above
    from ckmap.channel_map import load_map

__all__ = [
    "from_deepmimo",
    "from_quadriga",
    "from_sionna",
    "load_estimates",
    "load_map",
    "load_recording",
    "save_estimates",
    "save_paths_csv",
    "save_recording",
    "to_deepmimo",
    "to_quadriga",
    "to_sionna",
]
