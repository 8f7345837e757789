"""The receiver: filter, search, lock, track, lose lock, search again. It sees only samples."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray

from ._acquisition import DWELL_CHIPS, DWELLS, Pilot, Search, search
from ._codes import check_pn_offset
from ._constants import (
    CODE_CHIPS,
    DEFAULT_EPOCH_CHIPS,
    OFFSET_CHIPS,
    SAMPLES_PER_CHIP,
    check_epoch_chips,
)
from ._correlator import epoch_powers
from ._errors import InputError
from ._matched_filter import MatchedFilter
from ._planes import Planes, empty_planes, to_planes
from ._pulse import is95_pulse
from ._receiver_settings import ReceiverSettings
from ._tracking import PilotLoop, PilotTrack

_FRAME_CHIPS = 184_320  # 0.15 s
_SEARCH_EVERY_FRAMES = 4
#: A base owns the code phases from this share of the gap before its offset, up to the next base's.
_EARLY_SHARE = 0.25


def frame_epochs(epoch_chips: int) -> int:
    """The epochs that the receiver handles at a time."""
    return -(-_FRAME_CHIPS // epoch_chips)


@dataclass(frozen=True, eq=False)
class Reception:
    """The receiver's output: a track for each PN offset, and its first search, if it made one."""

    tracks: tuple[PilotTrack, ...]
    first_search: Search | None


class Receiver:
    """Finds and follows the pilots of the bases with `pn_offsets`, in samples at 4 a chip.

    Sample 0 is at system time 0 by the terminal's clock. All code phases are searched; the offsets
    only say whose a pilot is. The work is done in frames on a fixed grid of time, so the result
    does not depend on how the samples are cut into blocks.
    """

    def __init__(
        self,
        pn_offsets: Sequence[int],
        settings: ReceiverSettings | None = None,
        *,
        epoch_chips: int = DEFAULT_EPOCH_CHIPS,
    ) -> None:
        check_epoch_chips(epoch_chips)
        for pn_offset in pn_offsets:
            check_pn_offset(pn_offset)
        if not 0 < len(set(pn_offsets)) == len(pn_offsets):
            raise InputError("give at least one PN offset, and each only once")
        self._settings = settings or ReceiverSettings()
        self._epoch_chips = epoch_chips
        self._origins = OFFSET_CHIPS * np.array(pn_offsets)
        pulse = is95_pulse()
        self._filter = MatchedFilter(pulse)
        self._loops = [
            PilotLoop(self._settings, epoch_chips, pulse, self._filter.offset_chips)
            for _ in pn_offsets
        ]
        self._tracks: list[list[PilotTrack]] = [[] for _ in pn_offsets]
        self._frame_chips = frame_epochs(epoch_chips) * epoch_chips
        self._filtered = empty_planes(2, 2, 2 * self._frame_chips + OFFSET_CHIPS)
        self._filled = 0
        self._epoch = 0
        self._loose = np.empty(0, np.complex64)  # the samples of an unfinished chip
        self._search_due = 0
        self._first_search: Search | None = None

    def process(self, samples: NDArray[np.complexfloating]) -> None:
        """Take the next block of samples, of any length."""
        block = np.asarray(samples, np.complex64)
        if block.ndim != 1 or not np.isfinite(block).all():
            raise InputError("samples must be a flat array of finite complex numbers")
        block = np.concatenate([self._loose, block]) if self._loose.size else block
        whole = block.size - block.size % SAMPLES_PER_CHIP
        self._loose = block[whole:].copy()
        self._process_planes(to_planes(block[:whole]))

    def finish(self) -> Reception:
        """End the stream, and return what was measured in its whole epochs."""
        self._process_planes(np.zeros((2, SAMPLES_PER_CHIP, self._filter.lag_chips), np.float32))
        self._receive_frame(self._filled // self._epoch_chips)
        return Reception(tuple(_joined(parts) for parts in self._tracks), self._first_search)

    def _process_planes(self, planes: Planes) -> None:
        for first in range(0, planes.shape[2], self._frame_chips):
            part = np.ascontiguousarray(planes[..., first : first + self._frame_chips])
            self._filled += self._filter.process(part, self._filtered, self._filled)
            if self._filled >= self._frame_chips:
                self._receive_frame(self._frame_chips // self._epoch_chips)

    def _receive_frame(self, epochs: int) -> None:
        chips = epochs * self._epoch_chips
        if self._epoch >= self._search_due and not all(loop.locked for loop in self._loops):
            self._search(chips)
            self._search_due = self._epoch + _SEARCH_EVERY_FRAMES * epochs
        io = epoch_powers(self._filtered, epochs, self._epoch_chips)
        for loop, parts in zip(self._loops, self._tracks, strict=True):
            parts.append(loop.track(self._filtered, self._epoch, io))
        self._epoch += epochs
        self._filled -= chips
        for row in self._filtered.reshape(4, -1):
            row[: self._filled] = row[chips : chips + self._filled]

    def _search(self, chips: int) -> None:
        starts = range(0, chips - DWELL_CHIPS + 1, DWELL_CHIPS)[:DWELLS]
        if not starts:
            return
        found = search(
            self._filtered,
            self._epoch * self._epoch_chips,
            starts,
            self._filter.offset_chips,
            self._settings.false_alarm,
            self._settings.search_hz,
        )
        self._first_search = self._first_search or found
        for pilot in reversed(found.pilots):  # The strongest of a base's comes last, and stays.
            base, placed = self._owner(pilot)
            if not self._loops[base].locked:
                self._loops[base].start(placed)

    def _owner(self, pilot: Pilot) -> tuple[int, Pilot]:
        """The base that a pilot belongs to, and the pilot with its phase unwrapped near it."""
        gaps = (self._origins[:, None] - self._origins - 1) % CODE_CHIPS + 1
        starts = self._origins - _EARLY_SHARE * gaps.min(axis=1)
        beyond = (pilot.code_phase_chips - starts) % CODE_CHIPS
        base = int(beyond.argmin())
        return base, replace(pilot, code_phase_chips=float(starts[base] + beyond[base]))


def _joined(parts: list[PilotTrack]) -> PilotTrack:
    names = [field.name for field in fields(PilotTrack)]
    return PilotTrack(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))
