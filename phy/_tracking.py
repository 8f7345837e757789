"""Following one pilot: the DLL, the frequency loop, the lock detector and the RAKE's fingers.

In each quarter of an epoch, a bank of correlators half a chip apart covers a window around the
lock point. The gates and the fingers are interpolated from it, so they can sit at any delay.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ._acquisition import Pilot
from ._codes import code_planes
from ._constants import CHIP_RATE_HZ, CODE_CHIPS
from ._correlator import correlate, turned_code
from ._jit import inline, kernel
from ._planes import Planes
from ._pulse import Pulse, interpolation_kernel, matched_response
from ._receiver_settings import ReceiverSettings

QUARTERS = 4
PROFILE_STEP_CHIPS = 0.5
#: The window starts this far before the lock point, rounded down to a chip.
WINDOW_LEAD_CHIPS = 6
#: Weight of the newest epoch in the gates' mean power, which normalises the discriminator.
GATE_SMOOTHING = 1 / 8
_LOCK_SMOOTHING = 1 / 8
_PROFILE_SMOOTHING = 1 / 4
#: The lock detector's levels, in deviations of one epoch's noise power above the floor.
_LOCK_ON, _LOCK_OFF, _LOCK_CEILING = 3.0, 1.2, 30.0
#: The lock point leaps to a tap this many times stronger than its own.
_LEAP_RATIO = 3.0
#: Every so many epochs, the chips before the window are looked at too.
_SCOUT_EPOCHS, _SCOUT_CHIPS = 64, 32
_SCOUT_LEVEL = 24.0  # over the floor, times the looks; noise passes it once in a million taps
_FREQUENCY_GAIN = 0.1
_MARGIN_CHIPS = 64  # code before a quarter, for the later taps of the widest window
_REACH, _STEPS = 5, 1024  # Interpolation: taps on each side, and fractions of a tap.
_WEIGHTS = interpolation_kernel(
    np.arange(_STEPS + 1)[:, None] / _STEPS - np.arange(1 - _REACH, _REACH + 1), _REACH
)
_STATE = np.dtype(
    [
        ("phase", "f8"),  # chips, on the grid of the filtered samples
        ("rate", "f8"),  # chips an epoch
        ("frequency_hz", "f8"),
        ("gate_power", "f8"),
        ("lock_level", "f8"),
        ("locked", "?"),
        ("window", "i8"),  # first lag of the smoothed profile
    ]
)


@dataclass(frozen=True, eq=False)
class PilotTrack:
    """What the receiver measured of one pilot in T epochs. Only locked epochs are meaningful.

    Powers are in the samples' own unit, and include the floor.
    """

    locked: NDArray[np.bool_]  #: (T,)
    code_phase_chips: NDArray[np.float64]  #: (T,) the lock point; it does not wrap
    frequency_hz: NDArray[np.float64]  #: (T,)
    finger_powers: NDArray[np.float32]  #: (T, M) Π, from the lock point on
    profile: NDArray[np.float32]  #: (T, L) powers half a chip apart
    profile_start_chips: NDArray[np.float64]  #: (T,) the code phase of the profile's first tap
    noise_floor: NDArray[np.float32]  #: (T,) Io over the chips of one look


def discriminator_slope(early_late_chips: float, pulse: Pulse | None = None) -> float:
    """(late − early)/(late + early) per chip of error, for a single path near the lock point."""
    step = 1 / 32
    late, early = matched_response(early_late_chips / 2 + np.array([-step, step]), pulse) ** 2
    return float((late - early) / (late + early) / step)


class PilotLoop:
    """The loops of one pilot. They are idle until `start`, and coast while out of lock.

    With a `slot` (first chip, chips), they listen to only that part of each epoch.
    """

    def __init__(
        self,
        settings: ReceiverSettings,
        epoch_chips: int,
        pulse: Pulse,
        offset_chips: float,
        slot: tuple[int, int] | None = None,
    ) -> None:
        self.started = False
        self.slot = slot or (0, epoch_chips)
        self._settings = settings
        self._epoch_chips = epoch_chips
        self._offset_chips = offset_chips
        self._slope = discriminator_slope(settings.early_late_chips, pulse)
        self._state = np.zeros(1, _STATE)
        window_chips = WINDOW_LEAD_CHIPS + max(10, (settings.fingers + 5) // 2 * 2)
        self._smoothed = np.zeros(2 * window_chips)

    @property
    def locked(self) -> bool:
        """Whether the last epoch was in lock."""
        return bool(self._state["locked"][0])

    @property
    def phase_chips(self) -> float:
        """The lock point now, on the grid of the filtered samples."""
        return float(self._state["phase"][0])

    @property
    def rate_chips(self) -> float:
        """How far the second order of the DLL moves the lock point in an epoch."""
        return float(self._state["rate"][0])

    @property
    def frequency_hz(self) -> float:
        """The carrier's offset now."""
        return float(self._state["frequency_hz"][0])

    @property
    def strength(self) -> float:
        """The recent power above the floor, summed over the window."""
        return float(self._smoothed.sum())

    def start(self, pilot: Pilot, rate_chips: float = 0.0) -> None:
        """Begin afresh from an acquisition. The lock detector must still confirm it."""
        phase = pilot.code_phase_chips - self._offset_chips
        self._state[0] = (phase, rate_chips, pilot.frequency_hz, 0.0, 1.0, False, math.floor(phase))
        self._smoothed[:] = 0.0
        self.started = True

    def track(self, filtered: Planes, first_epoch: int, io: NDArray[np.float64]) -> PilotTrack:
        """Follow the pilot through the epochs at the start of `filtered`, whose powers are `io`.

        An epoch with an `io` of 0 holds nothing for this pilot, and leaves the loops coasting.
        """
        settings, epochs = self._settings, io.size
        floor = io * settings.looks / self.slot[1]
        locked = np.zeros(epochs, bool)
        phase, frequency_hz, window = np.full((3, epochs), np.nan)
        fingers = np.full((epochs, settings.fingers), np.nan, np.float32)
        profile = np.full((epochs, self._smoothed.size), np.nan, np.float32)
        if self.started:
            _track(
                (filtered, first_epoch, self._epoch_chips, *self.slot, floor),
                code_planes(),
                (settings.early_late_chips, self._slope, settings.dll_gain, settings.dll_rate_gain),
                settings.looks,
                _FREQUENCY_GAIN if settings.search_hz else 0.0,
                self._state,
                self._smoothed,
                (locked, phase, frequency_hz, window, fingers, profile),
            )
        offset = self._offset_chips
        return PilotTrack(
            locked,
            phase + offset,
            frequency_hz,
            fingers,
            profile,
            window + offset,
            floor.astype("f4"),
        )


@kernel
def _track(
    frame: tuple,
    code: Planes,
    dll: tuple[float, float, float, float],
    looks: int,
    frequency_gain: float,
    states: NDArray,
    smoothed: NDArray[np.float64],
    out: tuple,
) -> None:
    filtered, first_epoch, epoch_chips, slot_start, slot_chips, floors = frame
    locked, phases, frequencies_hz, windows, fingers, profiles = out
    spacing, slope, gain, rate_gain = dll
    state = states[0]
    quarter = slot_chips // QUARTERS
    bank = np.empty((QUARTERS, smoothed.size), np.complex128)
    earlier = np.empty((QUARTERS, 2 * _SCOUT_CHIPS), np.complex128)
    replica = np.empty((2, quarter + _MARGIN_CHIPS), np.float32)
    for epoch in range(floors.size):
        floor = floors[epoch]
        if not 0.0 < floor < math.inf:
            state["phase"] += state["rate"]
            continue
        window = math.floor(state["phase"]) - WINDOW_LEAD_CHIPS
        start, turns_a_chip = epoch * epoch_chips + slot_start, state["frequency_hz"] / CHIP_RATE_HZ
        code_chip = first_epoch * epoch_chips + start - window
        _fill_bank(bank, filtered, start, code, code_chip, turns_a_chip, replica)

        prompt = 2.0 * (state["phase"] - window)  # in taps of the bank
        for tap in range(smoothed.size):
            profiles[epoch, tap] = _look_power(_column(bank, tap), looks)
        for finger in range(fingers.shape[1]):
            fingers[epoch, finger] = _look_power(_between(bank, prompt + 2.0 * finger), looks)
        _detect_lock(state, fingers[epoch, 0] / floor, looks)
        locked[epoch], phases[epoch], windows[epoch] = state["locked"], state["phase"], window
        frequencies_hz[epoch] = state["frequency_hz"]

        early = _look_power(_between(bank, prompt - spacing), looks)
        late = _look_power(_between(bank, prompt + spacing), looks)
        weight = GATE_SMOOTHING if state["gate_power"] else 1.0
        state["gate_power"] += weight * (early + late - state["gate_power"])
        if state["locked"]:
            error = (late - early) / (slope * max(state["gate_power"] - 2.0 * floor, floor))
            error = min(max(error, -1.0), 1.0)
            state["rate"] += rate_gain * error
            state["phase"] += gain * error
            turns = _turns_a_quarter(_between(bank, prompt))
            state["frequency_hz"] += frequency_gain * turns * CHIP_RATE_HZ / quarter
        state["phase"] += state["rate"]
        _leap(state, smoothed, profiles[epoch], window, floor, looks)
        if (first_epoch + epoch + 1) % _SCOUT_EPOCHS == 0:
            code_chip += _SCOUT_CHIPS
            _fill_bank(earlier, filtered, start, code, code_chip, turns_a_chip, replica)
            _scout(state, smoothed, earlier, window - _SCOUT_CHIPS, floor, looks)


@kernel
def _fill_bank(
    bank: NDArray[np.complex128],
    filtered: Planes,
    start: int,
    code: Planes,
    code_chip: int,
    turns_a_chip: float,
    replica: Planes,
) -> None:
    """Correlate four quarters from `start` on, where the first tap meets `code_chip`."""
    quarter = replica.shape[1] - _MARGIN_CHIPS
    for part in range(QUARTERS):
        source, chip = code, (code_chip + part * quarter - _MARGIN_CHIPS) % CODE_CHIPS
        if turns_a_chip:
            turned_code(code, chip, part * quarter * turns_a_chip, turns_a_chip, replica)
            source, chip = replica, 0
        correlate(
            filtered, start + part * quarter, quarter, source, chip + _MARGIN_CHIPS, bank[part]
        )


@inline
def _column(bank: NDArray[np.complex128], tap: int) -> tuple:
    return bank[0, tap], bank[1, tap], bank[2, tap], bank[3, tap]


@kernel
def _between(bank: NDArray[np.complex128], tap: float) -> tuple:
    """The four quarters' correlations at a fractional tap."""
    whole = int(tap)
    weights = _WEIGHTS[int((tap - whole) * _STEPS + 0.5)]
    a = b = c = d = 0.0j
    for k in range(weights.size):
        first, second, third, fourth = _column(bank, whole + 1 - _REACH + k)
        a, b = a + weights[k] * first, b + weights[k] * second
        c, d = c + weights[k] * third, d + weights[k] * fourth
    return a, b, c, d


@inline
def _power(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@kernel
def _look_power(quarters: tuple, looks: int) -> float:
    a, b, c, d = quarters
    if looks == 1:
        return _power(a + b + c + d) / 16.0
    if looks == 2:
        return (_power(a + b) + _power(c + d)) / 8.0
    return (_power(a) + _power(b) + _power(c) + _power(d)) / 4.0


@inline
def _turns_a_quarter(quarters: tuple) -> float:
    a, b, c, d = quarters
    turn = b * a.conjugate() + c * b.conjugate() + d * c.conjugate()
    return math.atan2(turn.imag, turn.real) / (2.0 * math.pi)


@inline
def _detect_lock(state: NDArray, level: float, looks: int) -> None:
    """The prompt's smoothed power over the floor, with hysteresis. The ceiling lets a strong
    pilot that vanishes be declared lost within about 25 epochs."""
    deviation = 1.0 / math.sqrt(looks)
    level = min(level, 1.0 + _LOCK_CEILING * deviation)
    state["lock_level"] += _LOCK_SMOOTHING * (level - state["lock_level"])
    needed = _LOCK_OFF if state["locked"] else _LOCK_ON
    state["locked"] = state["lock_level"] > 1.0 + needed * deviation


@kernel
def _leap(
    state: NDArray,
    smoothed: NDArray[np.float64],
    profile: NDArray[np.float32],
    window: int,
    floor: float,
    looks: int,
) -> None:
    """Move to a far stronger part of the window. A step in delay can leave the loop on a
    sidelobe of the pulse, which is a stable lock point, or out of its pull altogether."""
    shift = 2 * (window - state["window"])
    state["window"] = window
    size, best = smoothed.size, 0
    for step in range(size):
        tap = step if shift >= 0 else size - 1 - step
        before = smoothed[tap + shift] if 0 <= tap + shift < size else 0.0
        smoothed[tap] = before + _PROFILE_SMOOTHING * (profile[tap] - floor - before)
    for tap in range(size):
        if smoothed[tap] > smoothed[best]:
            best = tap
    own = min(max(int(2.0 * (state["phase"] - window)), 0), size - 2)
    rival = _LEAP_RATIO * max(smoothed[own], smoothed[own + 1])
    if smoothed[best] > max(rival, floor * (_LOCK_ON + 1.0) / math.sqrt(looks)):
        state["phase"] = window + 0.5 * best
        state["gate_power"] = 0.0


@inline
def _scout(
    state: NDArray,
    smoothed: NDArray[np.float64],
    earlier: NDArray[np.complex128],
    first_lag: int,
    floor: float,
    looks: int,
) -> None:
    """Move to a stronger path before the window. A search made during a fade can leave the loop
    on a late echo, where it would stay in lock for good."""
    best = floor * _SCOUT_LEVEL / looks
    for tap in range(smoothed.size):
        best = max(best, smoothed[tap] + floor)
    for tap in range(earlier.shape[1]):
        power = _look_power(_column(earlier, tap), looks)
        if power > best:
            best, state["phase"], state["gate_power"] = power, first_lag + 0.5 * tap, 0.0
