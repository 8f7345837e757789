"""The physical path: samples through the air, and a receiver that sees nothing else."""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...channel._air import Air
from ...channel._paths import Paths
from ...channel._scatterers import ScatteredLink
from ...channel._truth import Truth
from ...phy._acquisition import Search
from ...phy._constants import CHIP_M, OFFSET_CHIPS, SPEED_OF_LIGHT_MPS
from ...phy._planes import Planes
from ...phy._receiver import Receiver, frame_epochs
from ...phy._receiver_settings import ReceiverSettings
from ...phy._tracking import PROFILE_STEP_CHIPS, PilotTrack
from ...phy._transmitter import PILOT_WALSH, Cell, nominal_load
from ...positioning._measurements import Measurements, PowerProfile
from .._scenario._model import Scenario
from ._world import Progress, Stream, scenario_links, scenario_measurements, stream

_MOST_THREADS = 8  # The receiver's thread cannot take samples faster than these make them.


def scenario_air(scenario: Scenario, truth: Truth, run: int) -> Air:
    """The source of a run's samples."""
    noise_rng, *cell_rngs = stream(scenario, run, Stream.SIGNAL).spawn(1 + len(scenario.bases))
    powers = nominal_load()
    if not scenario.signal.loaded:
        powers = {PILOT_WALSH: powers[PILOT_WALSH]}
    return Air(
        [
            Cell(offset, rng, powers)
            for offset, rng in zip(scenario.pn_offsets, cell_rngs, strict=True)
        ],
        [partial(_clocked_paths, link, truth) for link in scenario_links(scenario, truth, run)],
        noise_rng,
        scenario.signal,
        doppler_hz=scenario.route.speed_mps * scenario.carrier_hz / SPEED_OF_LIGHT_MPS,
        epoch_chips=scenario.epoch_chips,
    )


def _clocked_paths(link: ScatteredLink, truth: Truth, first_epoch: int, epochs: int) -> Paths:
    paths = link.paths(first_epoch, epochs)
    clock_m = truth.clock_m[first_epoch : first_epoch + epochs, None]
    return replace(paths, delay_m=paths.delay_m + clock_m)


def sample_blocks(air: Air, epochs: int, threads: int = 1) -> Iterator[Planes]:
    """A run's samples in order, a frame at a time. With more threads, frames are made ahead."""
    size = frame_epochs(air.epoch_chips)
    spans = ((first, min(size, epochs - first)) for first in range(0, epochs, size))
    if threads == 1:
        yield from (air._planes(*span) for span in spans)
        return
    threads = min(threads, _MOST_THREADS)
    with ThreadPoolExecutor(threads) as pool:
        ahead: deque[Future[Planes]] = deque()
        for span in spans:
            ahead.append(pool.submit(air._planes, *span))
            if len(ahead) > threads + 1:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()


def waveform_measurements(
    scenario: Scenario, truth: Truth, run: int, threads: int = 1, progress: Progress | None = None
) -> tuple[Measurements, Search | None]:
    """Send a run's samples through the receiver. Also gives its first search."""
    receiver = Receiver(scenario.pn_offsets, scenario.receiver, epoch_chips=scenario.epoch_chips)
    for planes in sample_blocks(scenario_air(scenario, truth, run), truth.time_s.size, threads):
        receiver._process_planes(planes)
        if progress:
            progress(planes.shape[2] // scenario.epoch_chips)
    reception = receiver.finish()
    origins = [OFFSET_CHIPS * offset for offset in scenario.pn_offsets]
    measured = received_fields(reception.tracks, origins, scenario.receiver)
    return scenario_measurements(scenario, **measured), reception.first_search


def received_fields(
    tracks: Sequence[PilotTrack], origins_chips: Sequence[float], settings: ReceiverSettings
) -> dict[str, Any]:
    """The fields of `Measurements` that a receiver fills. `origins_chips` are the code phases
    at which each base would be heard from no distance."""
    unlocked = ~np.column_stack([track.locked for track in tracks])

    def gathered(name: str) -> np.ndarray:
        values = np.stack([getattr(track, name) for track in tracks], axis=1)
        values[unlocked] = np.nan
        return values

    def metres(name: str) -> np.ndarray:
        return CHIP_M * (gathered(name) - origins_chips)

    return {
        "range_m": metres("code_phase_chips"),
        "finger_powers": gathered("finger_powers"),
        "profile": PowerProfile(
            PROFILE_STEP_CHIPS * CHIP_M, metres("profile_start_chips"), gathered("profile")
        ),
        "noise_floor": gathered("noise_floor"),
        "finger_model": "receiver",
        "early_late_chips": settings.early_late_chips,
    }
