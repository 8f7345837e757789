from ._chain_settings import ChainSettings
from ._measurements import Measurements, PowerBlocks, PowerProfile
from ._methods import METHODS, locate
from ._track import Track
from ._tracker._settings import TrackerSettings

__all__ = [
    "METHODS",
    "ChainSettings",
    "Measurements",
    "PowerBlocks",
    "PowerProfile",
    "Track",
    "TrackerSettings",
    "locate",
]
