"""From recordings to a map."""

from ckmap.construction.build import update_map

__all__ = ["update_map"]
