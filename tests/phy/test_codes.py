import hashlib

import numpy as np
import pytest
from scipy import linalg, signal

from rakeloc.phy import (
    Cell,
    InputError,
    baseband_filter,
    matched_response,
    nominal_load,
    pn_bits,
    pn_code,
    walsh_matrix,
)


def test_pn_codes_match_their_published_hashes():
    assert [hashlib.sha256(row.tobytes()).hexdigest() for row in pn_bits()] == [
        "91fbe6ae2489f309521f885f9e912f9114995687a7063931214ca5ca63999a0c",
        "09d651a3f682b7e8de66a057d7f2641db43c7bad01e908f255cfb7efed9f15c1",
    ]


def test_code_is_i_minus_jq_and_an_offset_delays_it():
    assert pn_code()[0] == pytest.approx((-1 + 1j) / np.sqrt(2))  # both codes start with bit 1
    assert np.array_equal(pn_code(3)[192:], pn_code()[:-192])
    with pytest.raises(InputError, match="0 to 511"):
        pn_code(512)


def test_walsh_functions_are_in_hadamard_order():
    assert np.array_equal(walsh_matrix(), linalg.hadamard(64))


def test_filter_has_its_published_sum_and_energy():
    taps = baseband_filter()
    assert (taps.size, taps.sum(), taps @ taps) == pytest.approx((48, 4.355041, 3.940302), abs=1e-6)


def test_matched_response_is_the_filters_band_limited_autocorrelation():
    taps = baseband_filter()
    exact = signal.resample(np.pad(np.correlate(taps, taps, "full"), (81, 80)), 256 * 10)
    lags = (np.arange(exact.size) / 10 - 128) / 4
    assert np.abs(matched_response(lags) - exact / (taps @ taps)).max() < 1e-3
    assert 20 * np.log10(abs(matched_response(1.41))) == pytest.approx(-13.8, abs=0.1)


@pytest.mark.parametrize(("offset", "first"), [(0, 0), (5, -128), (511, 32768 - 640)])
def test_despreading_gives_back_each_channel_at_its_nominal_power(offset, first):
    cell = Cell(offset, np.random.default_rng(1))
    code = pn_code(offset).take(np.arange(first, first + 6400), mode="wrap")
    symbols = (cell.chips(first, 6400) * code.conj()).reshape(-1, 64) @ linalg.hadamard(64) / 64
    expected = np.zeros((100, 64))
    expected[:, cell.walsh_codes] = cell.symbols(first // 64, 100)
    assert np.abs(symbols - expected).max() < 1e-5
    levels_db = 20 * np.log10(np.abs(symbols[:, [0, 32, 1]]))
    assert np.abs(levels_db - [-7.0, -13.3, -7.3]).max() < 0.05
    assert (symbols[:, 0].real > 0).all()
    assert abs(np.sign(symbols[:, 1].real).sum()) < 4 * np.sqrt(100)
    assert len(nominal_load()) == 9


def test_chips_do_not_depend_on_where_a_request_starts():
    cell = Cell(7, np.random.default_rng(2))
    assert np.array_equal(cell.chips(-100, 1000)[137:500], cell.chips(37, 363))
