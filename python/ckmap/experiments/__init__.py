"""The four experiments of the paper's Section VI, open to builders and estimators of your own."""

from ckmap.experiments.reproduction import reproduce
from ckmap.experiments.sweep import QUICK, Sweep

__all__ = ["QUICK", "Sweep", "reproduce"]
