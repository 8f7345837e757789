import numpy as np
import pytest

from rakeloc.bench import Scenario, load_scenario, measure, simulate
from rakeloc.bench._scenario._load import BUILT_IN, parse_assignments
from rakeloc.phy import InputError

#: 100 m from base 1, which is then about 45 dB over the others.
BESIDE_A_BASE = {
    "route.waypoints_m": [[100, 20], [100, 80]],
    "route.duration_s": 1.5,
    "nlos.state": "los",
    "loss.shadowing_db": 0,
    "methods": "tracker",
}


def keys(text):
    return parse_assignments(text.split())


@pytest.mark.parametrize("remedy", ["idle", "cancel"])
def test_beside_a_base_only_a_remedy_gives_a_position(remedy):
    drowned = measure(load_scenario("near-far", BESIDE_A_BASE | {"remedy": "none"}))
    assert np.isfinite(drowned.measurements.range_m).any(axis=0).tolist() == [True, False, False]
    run = simulate(load_scenario("near-far", BESIDE_A_BASE | {"remedy": remedy}))
    assert np.isfinite(run.measurements.range_m[50:]).all()
    assert run.scores()["tracker"].percentile_m(67) < 50


@pytest.mark.parametrize(
    "change",
    [
        "clock.offset_s=-0.0005 clock.drift_ppm=-8",
        "signal.carrier_offset_hz=800 receiver.search_hz=900 signal.adc_bits=2",
        "signal.pulse=rrc signal.equaliser=true remedy=idle clock.offset_s=1e-4",
        "channel.taps=[[0,-6],[900,0]]",
    ],
)
def test_first_arrivals_stay_on_the_truth_under_impairments(change):
    run = measure(load_scenario("urban", keys(f"route.duration_s=1 nlos.state=los {change}")))
    truth, got = run.truth, run.measurements
    errors_m = got.first_arrival_m - truth.distance_m - truth.clock_m[:, None]
    assert np.abs(errors_m[17:102]).max() < 40
    assert got.synchronised == ("clock" not in change)
    assert np.array_equal(np.isnan(got.first_arrival_m), np.isnan(got.range_m))


def test_in_nlos_the_first_arrival_is_nearer_than_the_lock_point():
    run = measure(load_scenario("urban", keys("route.duration_s=2 nlos.state=nlos")))
    first_m = run.truth.distance_m + run.truth.bias_m
    assert 0 < np.median(run.measurements.first_arrival_m - first_m) < 60
    assert np.median(run.measurements.range_m - first_m) > 120


def test_a_tap_table_fills_the_boxes_of_the_rays_fidelity():
    run = measure(load_scenario("urban", keys("fidelity=rays channel.taps=[[0,0],[2000,-6]]")))
    powers = run.measurements.finger_powers.mean(axis=(0, 1))
    assert powers / powers.sum() == pytest.approx([0.8, 0, 0.2, 0], abs=0.02)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("fidelity=calibrated remedy=cancel", "cannot model remedy"),
        ("fidelity=calibrated signal.carrier_offset_hz=100", "signal.carrier_offset_hz"),
        ("fidelity=analytic channel.profile=vehicular-a", "set fidelity to rays or waveform"),
        ("channel.profile=vehicular-a channel.taps=[[0,0]]", "remove one"),
        ("channel.taps=[[0,0],[1e-6,-3]]", "not seconds"),
        ("channel.taps=[[0,0],[2.51,-3]]", "µs"),
        ("channel.taps=[0,310]", "write pairs"),
        ("channel.taps=[[0,0],[-3,310]]", "tap 2"),
        ("channel.taps=[[0,nan]]", "channel.taps"),
        ("signal.carrier_offset_hz=6000", "receiver.search_hz to 6000"),
        ("clock.drift_ppm=10 epoch_s=0.02", "shorten epoch_s"),
        ("clock.offset_s=0.008", "taken for another base"),
        ("remedy=idle clock.offset_s=0.002", "guards"),
    ],
)
def test_what_cannot_be_honoured_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario("urban", keys(change))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("fidelity=analytic remedy=idle", "remedy would have no effect.*remedy=none"),
        ("fidelity=rays signal.adc_bits=4 receiver.looks=1", "signal.adc_bits, receiver.looks"),
        ("fidelity=analytic channel.lifetime_m=5", "channel.lifetime_m would have no effect"),
        ("ranging.sigma0_m=25", "set fidelity to analytic or rays"),
        ("channel.profile=vehicular-a channel.k_db=9", "channel.k_db would have no effect"),
    ],
)
def test_a_key_that_is_set_in_vain_gets_a_warning(change, cause):
    with pytest.warns(UserWarning, match=cause):
        load_scenario("urban", keys(change))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", BUILT_IN)
def test_every_built_in_scenario_loads_again_with_all_its_keys_written_out(name):
    scenario = load_scenario(name)
    assert load_scenario(Scenario(**scenario.model_dump())) == scenario
