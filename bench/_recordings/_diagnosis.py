"""Why a recording gave no pilot.

Pilots repeat every 32768 chips, whatever their offset, frequency and I/Q sign. So the samples'
autocorrelation peaks at that period, which gives the true rate, and peaks highest when the bytes
are read as their true type.
"""

from dataclasses import replace

import numpy as np
from scipy import fft

from ...phy._constants import CHIP_RATE_HZ, CODE_CHIPS
from ...phy._errors import InputError
from ._open import HIGHEST_RATE_HZ, LOWEST_RATE_HZ
from ._samples import Datatype, Recording

_PERIODS_A_SECOND = CHIP_RATE_HZ / CODE_CHIPS
_TYPES = ("cf32", "ci16", "ci8", "cu8", "ci16_be")
_SAMPLES = 1 << 20
_PEAK_RATIO = 40.0  # Noise passes this at one of a million lags with a probability of 1e-11.
_SAME_RATE = 40e-6


def explain_silence(recording: Recording, search_hz: float) -> str:
    """Raise if the type or the rate is wrong. Otherwise give a warning."""
    stated = recording.datatype
    size = recording.count * stated.size
    readings = {
        datatype: _period(replace(recording, datatype=datatype, count=size // datatype.size))
        for datatype in dict.fromkeys((stated, *map(Datatype.named, _TYPES)))
    }
    best = max(
        readings, key=lambda datatype: readings[datatype][0] * (1 + 0.1 * (datatype == stated))
    )
    strength, rate_hz = readings[best]
    if not strength:
        return (
            f"no pilot is found within {search_hz:g} Hz of the centre: the signal is too weak or "
            "absent, or the stated rate, type or tuning is wrong"
        )
    wrong = {}
    if best != stated:
        wrong[f"are {best.name}, not {stated.name}"] = f"--format {best.name}"
    if abs(rate_hz / recording.rate_hz - 1.0) > _SAME_RATE:
        rate = f"{rate_hz:.5g}".replace("e+0", "e")
        wrong[f"have a rate of {rate}, not {recording.rate_hz:.10g} sample/s"] = f"--rate {rate}"
    if wrong:
        raise InputError(
            f"{recording.name}: no pilot is found as described. By the period of the code in them, "
            f"the samples {' and '.join(wrong)}: give {' '.join(wrong.values())}"
        )
    return (
        f"no pilot is found within {search_hz:g} Hz of the centre, though a signal with the period "
        "of IS-95 is there: give --offset, or widen the search with --set receiver.search_hz=30000"
    )


def _period(recording: Recording) -> tuple[float, float]:
    """The correlation at the code's period, or 0 if it has no peak, and the rate that follows."""
    first = max(recording.count - _SAMPLES, 0) // 2
    samples = recording.read(first, _SAMPLES)
    least = int(0.5 * LOWEST_RATE_HZ / _PERIODS_A_SECOND)
    most = min(int(1.25 * HIGHEST_RATE_HZ / _PERIODS_A_SECOND), 3 * samples.size // 4)
    if most <= least:
        return 0.0, 0.0
    scaled = samples.astype(complex)
    scaled = (scaled / (np.abs(scaled).max() or 1.0)).astype(np.complex64)
    power = np.abs(fft.fft(scaled - scaled.mean(), 2 * _SAMPLES)) ** 2
    np.minimum(power, np.percentile(power, 99.5), out=power)  # A tone would correlate at all lags.
    correlation = np.abs(fft.ifft(power)[: most + 2])
    lags = np.arange(least, most)
    overlap = 1.0 - lags / samples.size
    level = correlation[lags] ** 2 / overlap
    if not level.max() > _PEAK_RATIO * level.mean():
        return 0.0, 0.0
    # Multiples of the period peak too, and higher where they fall nearer to a whole sample.
    lag = int(lags[np.argmax(level > max(0.3 * level.max(), _PEAK_RATIO * level.mean()))])
    lag += int(correlation[lag : lag + 32].argmax())
    before, peak, after = correlation[lag - 1 : lag + 2]
    period = lag + 0.5 * (before - after) / (before - 2.0 * peak + after)
    strength = peak / correlation[0] / (1.0 - lag / samples.size)
    return float(strength), float(period * _PERIODS_A_SECOND)
