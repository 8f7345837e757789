"""Carrier offset and clock drift, on signals made without our transmitter and channel."""

import numpy as np
import pytest

from rakeloc.phy import (
    CHIP_RATE_HZ,
    CODE_CHIPS,
    SAMPLE_RATE_HZ,
    Receiver,
    ReceiverSettings,
    acquire,
    baseband_filter,
    pn_code,
)

EPOCH_SAMPLES = 4 * 11520
DELAY_CHIPS = 20.3


def pilot(epochs, hz=0.0, hz_a_second=0.0, ppm=0.0, ec_io_db=-15.0):
    impulses = np.zeros(4 * CODE_CHIPS, complex)
    impulses[::4] = pn_code()
    spectrum = np.fft.fft(impulses) * np.fft.fft(baseband_filter(), impulses.size)
    fine = np.fft.ifft(np.insert(spectrum, impulses.size // 2, np.zeros(15 * impulses.size)))
    sample = np.arange(epochs * EPOCH_SAMPLES)
    sent = sample * (1 - 1e-6 * ppm) - 4 * DELAY_CHIPS + 23.5
    signal = (fine / fine.std()).take(np.rint(16 * sent).astype(int), mode="wrap")
    time_s = sample / SAMPLE_RATE_HZ
    signal *= np.exp(2j * np.pi * (hz + 0.5 * hz_a_second * time_s) * time_s)
    noise = np.random.default_rng(0).standard_normal(2 * sample.size, "f4").view(np.complex64)
    return signal + noise * np.sqrt(2 * (10 ** (-ec_io_db / 10) - 1))


def follow(samples, **keys):
    receiver = Receiver([0], ReceiverSettings(**keys))
    receiver.process(samples)
    return receiver.finish().tracks[0]


@pytest.mark.parametrize("hz", [-4990.0, 75.0, 3000.0])
def test_the_search_finds_the_frequency(hz):
    (found,) = acquire(pilot(3, hz), search_hz=5000, dwells=4).pilots
    assert found.frequency_hz == pytest.approx(hz, abs=30)
    assert found.code_phase_chips == pytest.approx(DELAY_CHIPS, abs=0.1)


def test_a_pilot_far_off_its_carrier_needs_the_frequency_search():
    assert acquire(pilot(3, 3000.0)).pilots == ()


def test_the_loop_follows_a_carrier_out_of_its_bin():
    track = follow(pilot(51, 600.0, 600.0), search_hz=900)
    true_hz = 600.0 + 600.0 * (np.arange(51) + 0.5) * EPOCH_SAMPLES / SAMPLE_RATE_HZ
    lag_hz = 600.0 * EPOCH_SAMPLES / SAMPLE_RATE_HZ / 0.1  # of a first-order loop with gain 0.1
    assert track.locked[1:].all()
    assert (true_hz - track.frequency_hz)[35:] == pytest.approx(lag_hz, abs=8)
    assert track.code_phase_chips[20:] == pytest.approx(DELAY_CHIPS, abs=0.05)


@pytest.mark.parametrize("ppm", [-10.0, 0.0, 15.0])
def test_a_drifting_clock_is_followed_from_the_first_frame(ppm):
    track = follow(pilot(34, ppm=ppm), dll_rate_gain=0.002)
    time_s = (np.arange(34) + 0.5) * EPOCH_SAMPLES / SAMPLE_RATE_HZ
    true_chips = DELAY_CHIPS + 1e-6 * ppm * CHIP_RATE_HZ * time_s
    assert track.code_phase_chips[12:] == pytest.approx(true_chips[12:], abs=0.08)
    assert track.first_arrival_chips == pytest.approx(true_chips, abs=0.12)
