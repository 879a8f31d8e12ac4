import contextlib
from dataclasses import replace
from math import factorial, sqrt

import numpy as np
import pyshtools
import pytest

from selenodesy.errors import InputError
from selenodesy.formats.gravity import read_gravity, write_gravity
from tests.dynamics.orbit_fixtures import random_field

FIELD = random_field(6)


def listing(kind, normalised=True):
    rows = []
    for n in range(2, 7):
        for m in range(n + 1):
            ratio = sqrt((2 - (m == 0)) * (2 * n + 1) * factorial(n - m) / factorial(n + m))
            c, s = np.array([FIELD.c[n, m], FIELD.s[n, m]]) * (1 if normalised else ratio)
            rows.append(
                {
                    "icgem": f"gfc {n} {m} {c:.14E} {s:.14E}".replace("E", "D"),
                    "shadr": f"{n:5},{m:5},{c:23.16e},{s:23.16e}, 0.0, 0.0\r",
                    "cof": f"RECOEF  {n:3}{m:3}   {c:21.14e}" + (f"{s:21.14e}" if m else ""),
                }[kind]
            )
    norm = "fully_normalized" if normalised else "unnormalized"
    header = {
        "icgem": f"radius of what?\nbegin_of_head\nearth_gravity_constant 4.9028D12\n"
        f"radius 1738000\nmax_degree 6\nnorm {norm}\nend_of_head",
        "shadr": f"1738.0, 4902.8, 0.0, 6, 6, {normalised:d}, 0.0, 0.0\r",
        "cof": f"COMMENT   1\nC made up\nPOTFIELD  6  6  0 4.9028e+12 1.738e+06 {normalised:.1f}",
    }[kind]
    return "\n".join([header, *rows, ""])


def read(tmp_path, text):
    (tmp_path / "field.txt").write_text(text)
    return read_gravity(tmp_path / "field.txt")


@pytest.mark.parametrize("kind", ["icgem", "shadr", "cof"])
@pytest.mark.parametrize("normalised", [True, False])
def test_each_format_normalised_or_not(tmp_path, kind, normalised):
    field = read(tmp_path, listing(kind, normalised))
    assert (field.gm, field.radius) == pytest.approx((FIELD.gm, FIELD.radius), rel=1e-15)
    np.testing.assert_allclose([field.c, field.s], [FIELD.c, FIELD.s], rtol=1e-13)


@pytest.mark.parametrize("sizes", ["1738000.0, 4.9028e12", "4902.8, 1738.0"])
def test_shadr_headers_in_metres_or_with_gm_first(tmp_path, sizes):
    field = read(tmp_path, listing("shadr").replace("1738.0, 4902.8", sizes))
    assert (field.gm, field.radius) == pytest.approx((FIELD.gm, FIELD.radius), rel=1e-15)


def test_the_published_fields(shared):
    path = shared("gravity/gggrx_1200a_sha_to250.tab")
    theirs = pyshtools.SHGravCoeffs.from_file(str(path), header_units="km", errors=True)
    ours = read_gravity(path)
    assert np.array_equal([ours.c, ours.s], theirs.coeffs)
    assert np.array_equal([ours.sigma_c, ours.sigma_s], theirs.errors)
    assert ours.gm == pytest.approx(4902.8001224453e9, rel=1e-15)
    icgem = read_gravity(shared("gravity/GRGM660PRIM_to150.gfc"))
    assert (icgem.degree, icgem.gm, icgem.c[2, 0]) == (
        150,
        4.90279980693169e12,
        -9.0882923650771e-5,
    )
    cof = read_gravity(shared("gravity/LP165P.cof"))
    assert (cof.gm, cof.s[2, 1], cof.s[165, 165]) == (
        4.902801056e12,
        -7.57518292083e-10,
        -1.46436247594e-8,
    )


def test_a_written_field_comes_back_exactly_and_pyshtools_reads_it(tmp_path):
    field = replace(FIELD, name="my radius field", sigma_c=abs(FIELD.s), sigma_s=abs(FIELD.s) / 7)
    write_gravity(field, path := tmp_path / "out.gfc")
    terms, gm, radius, sigmas = pyshtools.shio.read_icgem_gfc(str(path), errors="formal")
    back = read_gravity(path)
    assert (gm, radius) == (back.gm, back.radius) == (field.gm, field.radius)
    for found in ([*terms, *sigmas], [back.c, back.s, back.sigma_c, back.sigma_s]):
        assert np.array_equal(found, [field.c, field.s, field.sigma_c, field.sigma_s])


def test_a_short_file_may_list_only_some_terms(tmp_path, caplog):
    field = read(
        tmp_path, "gravity_constant 4.9e12\nradius 1.738e6\nend_of_head\ngfc 2 0 -9e-5 0\n"
    )
    assert (field.degree, field.c[0, 0], field.c[2, 0]) == (2, 1, -9e-5)
    assert "taken as zero" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("4.9028D12", "3.986D14", "not the Moon's"),
        ("gfc 3 1 ", "gfc 3 0 ", "line 12: this degree and order came before"),
        ("gfc 3 1 ", "gfc 3 4 ", "line 12: degree and order"),
        ("gfc 3 1 ", "gfc 99999999 1 ", "line 12: the degree is beyond 6"),
        ("gfc 3 1 ", "gfc 3 1 nan 1 ", "line 12: 'nan' is not a number"),
        ("gfc 3 1 ", "gfct 3 1 ", "line 12: .*static"),
        ("max_degree 6", "max_degree 60", "ends at degree 6"),
        ("radius 1738000", "", "no radius"),
    ],
)
def test_faults_are_named_with_their_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=rf"field\.txt.*{message}"):
        read(tmp_path, listing("icgem").replace(old, new))


@pytest.mark.parametrize("kind", ["icgem", "shadr", "cof"])
def test_damaged_files_give_a_field_or_our_own_error(tmp_path, kind):
    text, random = listing(kind), np.random.default_rng(4)
    for place in random.integers(len(text), size=150):
        junk = random.choice(["", "-", "9999", ",", "\n", " ", "e", "x", "."])
        with contextlib.suppress(InputError):
            assert np.isfinite(read(tmp_path, text[:place] + junk + text[place + 1 :]).c).all()
        if place < text.rindex("\n", 0, -1):
            with contextlib.suppress(InputError):
                assert read(tmp_path, text[:place]).degree < 0, "a cut file was accepted"
