"""The trackers, by the value of the parameter `method`."""

from .base import BaseTracker
from .baseline import PnpTracker
from .paper import PaperTracker
from .tracker import Tracker

METHODS: dict[str, type[BaseTracker]] = {"dqukf": Tracker, "paper": PaperTracker, "pnp": PnpTracker}
