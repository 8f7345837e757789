"""The settings of the tracker and the smoother."""

from ...phy._settings import Settings


class TrackerSettings(Settings):
    """What the tracker and the smoother assume."""
