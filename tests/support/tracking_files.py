"""Small tracking files, written from the formats' descriptions."""

import struct

MINI = """\
512010 3 4 5 6 7125000025200000000000370610 10   600 37B 72160 -8333 5320A 263A
5120161231235960500000025400000000000001910 10   600 37B     0   0 0    0A 263A
"""

CRD = """\
H1 CRD 2 2025 3 4 1
H2 GRSM 7845 78 1 7 ILRS
H3 Apollo15 0000103 0103 na 0 1 3
H4 1 2025 3 3 23 50 0 2025 3 4 0 20 0 0 0 0 0 1 0 2 0
C0 0 1064.200 ir las det tim
C0 0 532.100 green las det tim
20 86000.0 870.0 280.0 40 0
11 86200.25 2.5 ir 2 300.0 50 200.0 na na na na 0 na
30 86200.25 120.0 45.0 0 1 0 na na
11 200.0 2.6 green 0 300.0 50 100.0 na na na na 0 na
20 400.0 878.0 284.0 na 0
50 ir 200.0 na na na 0
H8
H9H1 CRD 1 2009 3 4 1
h2 MDOL 7080 24 19 4
h3 luna21 104 104 -1 0 2
h4 1 2009 3 3 4 0 0 2009 3 3 5 0 0 0 1 0 0 1 0 2 0
c0 0 532.000 std
11 15000.0 2.4 std 1 300.0 50 300.0 -1 -1 -1 -1 0
11 15300.0 2.4 std 5 300.0 50 300.0 -1 -1 -1 -1 0
h8
h9
"""


def bits(*fields):
    number = 0
    for width, value in fields:
        number = number << width | int(value) % 2**width
    return number.to_bytes(36, "big")


def odf_doppler(second, hz, reference_hz, *, kind=12, stations=(24, 24), bands=(1, 1, 1),
                count_s=1.0, invalid=0, steady=1, delays_ns=(0, 0)):  # fmt: skip
    """``second`` counts from 1950; ``stations`` and ``delays_ns`` are receiver, transmitter."""
    whole = int(hz)
    return bits(
        (32, second // 1), (10, round(second % 1 * 1e3)), (22, delays_ns[0]), (32, whole),
        (32, round((hz - whole) * 1e9)), (3, 2), (7, stations[0]), (7, stations[1]), (2, 0),
        (6, kind), *((2, band) for band in bands), (1, invalid), (7, 4), (10, 181), (1, steady),
        (46, round(reference_hz * 1e3)), (20, 0), (22, round(count_s * 100)), (22, delays_ns[1]),
    )  # fmt: skip


def odf_ramp(start, end, hz, rate, station=24):
    return bits(
        (32, start), (32, 0), (32, int(rate)), (32, round((rate - int(rate)) * 1e9)),
        (22, hz // 1e9), (10, station), (32, hz % 1e9), (32, round(hz % 1 * 1e9)),
        (32, end), (32, 0),
    )  # fmt: skip


def odf(data, ramps=()):
    def header(key, second=0):
        return struct.pack(">4i20x", key, second, 1, 0)

    label = b"TEST    TEST    " + struct.pack(">5i", 181, 1120410, 1, 19500101, 0)
    groups = [header(101), label, header(109), *data, header(2030, 24), *ramps, header(-1)]
    return b"".join(groups) + bytes(72)


def tdm(*segments):
    """KVN of segments given as (metadata, [(keyword, time, value)])."""
    lines = ["CCSDS_TDM_VERS = 2.0", "CREATION_DATE = 2020-001T00:00:00", "ORIGINATOR = TEST"]
    for meta, data in segments:
        lines += ["META_START", *(f"{key} = {value}" for key, value in meta.items()), "META_STOP"]
        lines += ["DATA_START", *(f"{key} = {t} {value}" for key, t, value in data), "DATA_STOP"]
    return "\n".join(lines) + "\n"


def tdm_xml(*segments):
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<tdm id="CCSDS_TDM_VERS" version="2.0"><body>',
    ]
    for meta, data in segments:
        lines += ["<segment><metadata>", *(f"<{k}>{v}</{k}>" for k, v in meta.items())]
        lines += ["</metadata><data>"]
        lines += [
            f"<observation><EPOCH>{t}</EPOCH><{k}>{v}</{k}></observation>" for k, t, v in data
        ]
        lines += ["</data></segment>"]
    return "\n".join([*lines, "</body></tdm>"])
