from ._chain_settings import ChainSettings
from ._measurements import Measurements, PowerBlocks, PowerProfile
from ._methods import METHODS, locate
from ._nemps_bound import nemps_bound_m
from ._track import Track
from ._tracker._live import Tracker
from ._tracker._settings import TrackerSettings

__all__ = [
    "METHODS",
    "ChainSettings",
    "Measurements",
    "PowerBlocks",
    "PowerProfile",
    "Track",
    "Tracker",
    "TrackerSettings",
    "locate",
    "nemps_bound_m",
]
