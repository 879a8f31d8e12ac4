import erfa
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from selenodesy.astro.constants import DAY, YEAR
from selenodesy.astro.time import Time, TimeError


def erfa_tdb(*calendar):
    tt = erfa.taitt(*erfa.utctai(*erfa.dtf2d("UTC", *calendar)))
    return Time.from_jd(*tt) + erfa.dtdb(*tt, 0.0, 0.0, 0.0, 0.0)


@pytest.mark.parametrize(
    "calendar",
    [
        (2010, 3, 4, 5, 6, 7.125),
        (2016, 12, 31, 23, 59, 59.5),
        (2016, 12, 31, 23, 59, 60.5),
        (2017, 1, 1, 0, 0, 0.25),
        (1971, 12, 31, 23, 59, 60.1),  # the last step of 0.107758 s
        (1969, 7, 20, 20, 17, 40.0),  # UTC's second was then longer than TAI's
        (1961, 3, 1, 18, 0, 0.0),
    ],
)
def test_utc_is_erfas_and_comes_back(calendar):
    text = "{}-{:02}-{:02}T{:02}:{:02}:{:06.3f}".format(*calendar)
    t = Time.parse(text)
    assert abs(t - erfa_tdb(*calendar)) < 1e-9
    assert abs(t - Time.from_calendar(*calendar)) < 1e-10
    assert abs(t - Time.from_jd(*erfa.dtf2d("UTC", *calendar), "UTC")) < 1e-9
    assert t.iso() == [text]


@pytest.mark.parametrize(
    ("year", "delta_t"), [(1850, 7.1), (1900, -2.7), (1930, 24.0), (1955, 31.1)]
)
def test_civil_time_before_1960_is_ut(year, delta_t):
    text = f"{year}-01-01T00:00:00"
    assert Time.parse(text) - Time.parse(f"{text} TT") == pytest.approx(delta_t, abs=0.3)


def test_spellings_of_one_instant_agree():
    t = Time.parse(
        [
            "2010-03-01T00:00:00",
            " 2010-03-01 ",
            "2010-060T00:00Z",
            "2010-03-01t02:00:00+02:00",
            "2010-02-28 19:00:00-0500",
            "2010-03-01T00:00:34 TAI",
            "2010-03-01T00:00:15 GPS",
            "2010-03-01T00:01:06.184 tt",
        ]
    )
    assert_allclose(t - t[0], 0, atol=1e-12)


@pytest.mark.parametrize(
    "text",
    ["2010-02-29", "2010-366", "2010-000", "2010-01-01T24:00:00", "2010-06-30T23:59:60",
     "03/04/1969",
     "2016-12-31T23:59:60 TDB", "2016-12-31T23:59:61",
     "", None, "1700-01-01", "2010-01-01 UT2"],
)  # fmt: skip
def test_a_bad_time_is_refused_with_its_place(text):
    with pytest.raises(TimeError) as caught:
        Time.parse(["2010-01-01 TDB", "2010-01-01", text])
    assert caught.value.index == 2


def test_rounding_carries_into_the_next_day_or_the_leap_second():
    assert Time.parse("2015-12-31T23:59:59.9996").iso() == ["2016-01-01T00:00:00.000"]
    assert Time.parse("2016-12-31T23:59:59.9996").iso() == ["2016-12-31T23:59:60.000"]


def test_a_century_keeps_its_picoseconds():
    t = Time.from_seconds(100 * YEAR)
    assert (t + 1e-12) - t == pytest.approx(1e-12, rel=1e-3)
    assert (np.array([DAY, -0.25]) + t - t).tolist() == [DAY, -0.25]


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.floats(-190 * YEAR, 190 * YEAR), st.sampled_from(["UTC", "TDB", "TT", "TAI"]))
def test_round_trips(seconds, scale):
    t = Time.from_seconds(seconds)
    assert abs(Time.parse(t.iso(scale, 9)) - t) < 1e-9
    assert abs(Time.from_jd(*t.jd(scale), scale) - t) < 1e-10
    assert abs(Time.from_datetime64(t.datetime64()) - t) < 1e-9
