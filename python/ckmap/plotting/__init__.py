"""Pictures of maps. They are drawn on a Figure of their own, without pyplot or any global setting."""

from ckmap.plotting.map_figure import map_figure

__all__ = ["map_figure"]
