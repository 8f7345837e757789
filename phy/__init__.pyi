from ._acquisition import Pilot, Search, acquire, acquisition_threshold
from ._codes import pn_bits, pn_code, walsh_matrix
from ._constants import CHIP_M, CHIP_RATE_HZ, CODE_CHIPS, SAMPLE_RATE_HZ
from ._errors import InputError
from ._pulse import baseband_filter, matched_response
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
    "InputError",
    "Pilot",
    "PilotTrack",
    "Receiver",
    "ReceiverSettings",
    "Reception",
    "Search",
    "acquire",
    "acquisition_threshold",
    "baseband_filter",
    "matched_response",
    "nominal_load",
    "pn_bits",
    "pn_code",
    "walsh_matrix",
]
