"""From a map and a slot's pilots to its channel."""

from ckmap.estimation.estimator import ChannelEstimator

__all__ = ["ChannelEstimator"]
