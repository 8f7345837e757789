import numpy as np
import pytest
from scipy import special

from rakeloc.channel import (
    ITU_PROFILES,
    Air,
    LossSettings,
    NlosSettings,
    SignalSettings,
    TappedLink,
    draw_truth,
    fixed_paths,
    waypoint_route,
)
from rakeloc.channel._power import draw_gain_db
from rakeloc.channel._tuner import best_step
from rakeloc.phy import SAMPLE_RATE_HZ, Cell, baseband_filter, matched_response, named_pulse

LIGHT_MPS = 299_792_458.0


def gain_db(distance_m, travelled_m, nlos=False, **keys):
    distance_m, travelled_m, nlos = np.broadcast_arrays(distance_m, travelled_m, nlos)
    return draw_gain_db(
        distance_m, travelled_m, nlos, LossSettings(**keys), np.random.default_rng(0)
    )


def test_path_loss_is_a_power_law_and_nlos_adds_to_it():
    found = gain_db([0.0, 100, 1000, 2000], 0.0, [False] * 3 + [True], exponent=3.5, nlos_db=10)
    assert found == pytest.approx([70, 35, 0, -20.536], abs=1e-3)


def test_shadowing_has_its_deviation_and_distance_and_rests_with_the_terminal():
    found = gain_db(1000.0, 5.0 * np.arange(400_000), shadowing_db=6)
    error = 4 / np.sqrt(found.size / 20)
    assert found.mean() == pytest.approx(0, abs=6 * error)
    assert found.std() == pytest.approx(6, rel=error / 2)
    assert np.corrcoef(found[:-10], found[10:])[0, 1] == pytest.approx(np.exp(-1), abs=error)
    assert np.ptp(gain_db(1000.0, np.zeros(9), shadowing_db=6)) == 0


def tapped(taps, epochs, epoch_s, seed=0):
    rng, route = np.random.default_rng(seed), waypoint_route([(0, 0), (3000, 4000)], 15.0)
    nlos = NlosSettings(state="nlos")
    truth = draw_truth(route, [(500, 0)], epoch_s=epoch_s, epochs=epochs, rng=rng, nlos=nlos)
    return truth, TappedLink(truth, 0, taps, 900e6, rng).paths(0, epochs)


@pytest.mark.parametrize(
    ("name", "spread_ns"),
    [("pedestrian-a", 46), ("pedestrian-b", 633), ("vehicular-a", 370), ("vehicular-b", 4001)],
)
def test_itu_profiles_have_the_published_delay_spreads(name, spread_ns):
    truth, paths = tapped(ITU_PROFILES[name], 1, 0.01)
    delay_ns = 1e9 * (paths.delay_m - truth.distance_m - truth.bias_m)[0] / LIGHT_MPS
    powers = np.abs(paths.gain[0]) ** 2
    assert (powers.sum(), delay_ns.min()) == pytest.approx((1, 0), abs=1e-6)
    assert np.sqrt(np.cov(delay_ns, aweights=powers, ddof=0)) == pytest.approx(spread_ns, abs=1)


def test_a_tap_fades_as_rayleigh_with_the_bessel_autocorrelation():
    fades = np.array(
        [tapped([(0, 0)], 400, 0.002, seed)[1].gain.sum(axis=1) for seed in range(150)]
    )
    error = 4 / np.sqrt(fades.size / 25)  # fades outlast several epochs
    for lag in (0, 2, 4, 7, 12):
        found = np.mean(fades[:, lag:] * fades[:, : 400 - lag].conj())
        expected = special.j0(2 * np.pi * 15 * 900e6 / LIGHT_MPS * 0.002 * lag)
        assert found == pytest.approx(expected, abs=error)
    assert np.mean(np.abs(fades) ** 2 < 0.1) == pytest.approx(1 - np.exp(-0.1), abs=0.3 * error)


def test_a_taps_phase_runs_on_from_epoch_to_epoch():
    _, paths = tapped([(0, 0), (500, -3)], 5, 0.01)
    carried = paths.gain[:-1] * np.exp(2j * np.pi * paths.doppler_hz[:-1] * 0.01)
    assert np.abs(carried - paths.gain[1:]).max() < 1e-9


def samples(first_epoch=0, epochs=4, **signal):
    def link(_, epochs):
        return fixed_paths(700.0, epochs=epochs, epoch_s=0.009375)

    rng = np.random.default_rng(0)
    return Air([Cell(0, rng)], [link], rng, SignalSettings(**signal)).samples(first_epoch, epochs)


def test_a_carrier_offset_is_a_tone_on_the_samples_even_late_in_a_run():
    plain = samples(100_000, 2)
    time_s = (100_000 * 46080 + np.arange(plain.size)) / SAMPLE_RATE_HZ
    expected = plain * np.exp(-2j * np.pi * 3210.5 * time_s)
    assert np.abs(samples(100_000, 2, carrier_offset_hz=-3210.5) - expected).max() < 1e-4


@pytest.mark.parametrize(
    ("bits", "step", "error"),  # J. Max, "Quantizing for minimum distortion", 1960
    [(1, 1.596, 0.3634), (2, 0.9957, 0.1188), (3, 0.5860, 0.03744), (4, 0.3352, 0.01154)],
)
def test_the_adc_errs_as_the_best_uniform_quantiser(bits, step, error):
    plain, rounded = samples(snr_db=-30.0), samples(snr_db=-30.0, adc_bits=bits)
    assert best_step(bits) == pytest.approx(step, rel=1e-3)
    assert np.var(rounded - plain) / np.var(plain) == pytest.approx(error, rel=0.03)
    assert np.unique(rounded[:1024].view(np.float32)).size == 2**bits


def test_the_root_raised_cosine_gives_a_raised_cosine():
    lag = np.arange(-40, 41) / 10
    expected = np.sinc(lag) * np.cos(np.pi * 0.22 * lag) / (1 - (0.44 * lag) ** 2)
    assert matched_response(lag, named_pulse("rrc")) == pytest.approx(expected, abs=3e-3)


def test_the_equaliser_is_all_pass_and_delays_an_unmatched_receiver():
    plain, equalised, lag = (
        named_pulse("is95"),
        named_pulse("is95", True),
        np.arange(-400, 500) / 100,
    )
    assert matched_response(lag, equalised) == pytest.approx(matched_response(lag), abs=2e-3)
    seen = np.abs(
        equalised.at(lag[:, None] + (np.arange(48) - plain.centre) / 4) @ baseband_filter()
    )
    assert lag[seen.argmax()] == pytest.approx(1.73, abs=0.02)
    assert 20 * np.log10(seen[lag < 0.7].max() / seen.max()) == pytest.approx(-9.3, abs=0.2)
