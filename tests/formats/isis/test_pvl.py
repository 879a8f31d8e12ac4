import warnings

import pytest

from selenodesy.errors import InputError
from selenodesy.formats.isis import pvl

LABEL = """\
/* a comment
   of two lines */
Object = IsisCube   # and another
  Group = Instrument
    Name     = "LUNAR RECONNAISSANCE
                ORBITER"
    Kernel   = $base/long_na-
               me.ti
    Exposure = 0.36 <ms>
    Clock    = 1/286265995:36824
    Frames   = (1 <m>, "a, b",
                (2, 3))
  End_Group
End_Object
End
what follows the end is not read (
"""


def test_values_keep_their_text_and_their_line():
    group = pvl.parse(LABEL, "label").find("instrument")
    assert group.get("name").text == "LUNAR RECONNAISSANCE ORBITER"
    assert group.get("Kernel").text == "$base/long_name.ti"
    assert (group.number("Exposure"), group.get("Exposure").unit) == (0.36, "ms")
    assert (group.get("Clock").text, group.get("Clock").line) == ("1/286265995:36824", 10)
    assert group.get("Frames").items == ["1", "a, b", "2", "3"]


def test_a_real_label_reads_as_the_pvl_library_reads_it(shared):
    path = shared("lro_nac_lola/lidarObservationImage1.pvl")
    with warnings.catch_warnings(action="ignore"):
        theirs = pytest.importorskip("pvl").load(path)["IsisCube"]
    ours = pvl.read_label(path)
    for group in ("Instrument", "Archive", "Kernels"):
        assert [key.name for key in ours.find(group).keywords] == list(theirs[group].keys())
    assert ours.find("Kernels").get("InstrumentPointing").items == list(
        theirs["Kernels"]["InstrumentPointing"]
    )
    name = ours.find("Instrument").get("InstrumentName").text
    assert name == theirs["Instrument"]["InstrumentName"]


def test_a_label_is_read_from_the_head_of_a_cube(tmp_path):
    cube = tmp_path / "image.cub"
    cube.write_bytes(LABEL.partition("what")[0].encode() + b"\0\0\xff\xfe" * 100)
    assert pvl.read_label(cube).find("Instrument").number("Exposure") == 0.36


@pytest.mark.parametrize(
    "text", ["", "End", "a b", "=SUM(A1)", "<script>", 'say "so"', "it's", "ends-", "é #1", " x "]
)
def test_any_name_is_quoted_so_that_it_reads_back(text):
    assert pvl.parse(f"A = {pvl.quote(text)}\nB = 1", "x").get("A").text == text


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("A = 1\nB = 'open\n", 2, "close quotes"),
        ("A = 1\n= 2\n", 2, "not PVL"),
        ("A = two words\n", 1, "no readable value"),
        ("Object = A\n  B = 1\n", 1, "never closed"),
        ("Object = A\nEnd_Group\n", 2, "closes nothing"),
        ("Object = A\n" * 100, 33, "nest"),
    ],
)
def test_bad_syntax_names_its_line(text, line, words):
    with pytest.raises(InputError, match=words) as caught:
        pvl.parse(text, "x")
    assert caught.value.line == line
