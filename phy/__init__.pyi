from ._acquisition import Pilot, Search, acquire, acquisition_threshold
from ._codes import pn_bits, pn_code, walsh_matrix
from ._constants import CHIP_M, CHIP_RATE_HZ, CODE_CHIPS, SAMPLE_RATE_HZ
from ._errors import InputError
from ._idle import IdleSchedule, IdlingCell
from ._pulse import Pulse, baseband_filter, matched_response, named_pulse
from ._receiver import Receiver, Reception
from ._receiver_settings import ReceiverSettings
from ._tracking import PilotTrack
from ._transmitter import Cell, nominal_load

__all__ = [
    "CHIP_M",
    "CHIP_RATE_HZ",
    "CODE_CHIPS",
    "SAMPLE_RATE_HZ",
    "Cell",
    "IdleSchedule",
    "IdlingCell",
    "InputError",
    "Pilot",
    "PilotTrack",
    "Pulse",
    "Receiver",
    "ReceiverSettings",
    "Reception",
    "Search",
    "acquire",
    "acquisition_threshold",
    "baseband_filter",
    "matched_response",
    "named_pulse",
    "nominal_load",
    "pn_bits",
    "pn_code",
    "walsh_matrix",
]
