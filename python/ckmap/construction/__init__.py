"""From recordings to a map."""

from ckmap.construction.build import build_map, update_map

__all__ = ["build_map", "update_map"]
