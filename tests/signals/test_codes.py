import numpy as np
import pytest

from gnssrx.core.errors import InputError
from gnssrx.signals.catalogue import SIGNALS, signals_named
from gnssrx.signals.codes import ca_code, glonass_code


def correlation(one, other):
    return np.fft.ifft(np.fft.fft(one) * np.fft.fft(other).conj()).real.round().astype(int)


@pytest.mark.parametrize(
    ("prn", "octal"), [(1, 0o1440), (2, 0o1620), (10, 0o1504), (19, 0o1633), (32, 0o1712)]
)
def test_first_chips_match_the_gps_interface_specification(prn, octal):
    assert int("".join("1" if chip < 0 else "0" for chip in ca_code(prn)[:10]), 2) == octal


def test_gold_codes_have_three_cross_correlation_values():
    assert set(correlation(ca_code(7), ca_code(194))) == {-65, -1, 63}


def test_the_glonass_code_is_of_maximal_length():
    assert set(correlation(glonass_code(), glonass_code())[1:]) == {-1}


@pytest.mark.parametrize("signal", SIGNALS.values(), ids=SIGNALS)
def test_every_satellite_has_a_balanced_code_of_its_own(signal):
    every = [signal.transmission(number) for number in signal.numbers]
    assert len({(each.code.tobytes(), each.carrier_hz) for each in every}) == len(every)
    assert all(len(each.code) == signal.code_length and abs(int(each.code.sum())) <= 2 for each in every)


def test_a_mistyped_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'gps-l1ca'"):
        signals_named("galileo-e1, gps-l1")
