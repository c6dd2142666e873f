"""Files of recordings, estimates and maps."""

from ckmap.io.estimates_file import load_estimates, save_estimates
from ckmap.io.map_file import load_map
from ckmap.io.recording_file import load_recording, save_recording

__all__ = ["load_estimates", "load_map", "load_recording", "save_estimates", "save_recording"]
