"""The two spellings of a CCSDS Tracking Data Message, KVN and XML, read into the same segments."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from xml.parsers import expat

from selenodesy.formats.tracking.reading import Reading

_KVN = re.compile(r"^\s{0,99}CCSDS_TDM_VERS\s*=", re.MULTILINE | re.IGNORECASE)
_XML = re.compile(r"<(\w{1,20}:)?tdm[\s>]")
_NEXT = {"": "META_START", "META_START": "META_STOP", "META_STOP": "DATA_START",
         "DATA_START": "DATA_STOP", "DATA_STOP": "META_START"}  # fmt: skip
MAX_DEPTH = 20


@dataclass
class Segment:
    """Metadata by keyword, with their lines, and data as (keyword, time, value, line)."""

    line: int
    meta: dict[str, tuple[str, int]] = field(default_factory=dict)
    data: list[tuple[str, str, str, int]] = field(default_factory=list)


def is_tdm(text: str) -> bool:
    """Whether the text starts a TDM."""
    return bool(_KVN.search(text) or _XML.search(text))


def segments_of(text: str, reading: Reading) -> list[Segment]:
    """The message's segments."""
    if text.lstrip().startswith("<"):
        return _XmlSegments(reading).read(text)
    segments: list[Segment] = []
    section, number = "", 0
    for number, line in enumerate(text.split("\n"), start=1):
        keyword, equals, value = (part.strip() for part in line.partition("="))
        keyword = keyword.upper()
        if not line.strip() or keyword.startswith(("COMMENT", "#")):
            continue
        if keyword == _NEXT[section]:
            section = keyword
            if section == "META_START":
                segments.append(Segment(number))
        elif equals and keyword == "CCSDS_TDM_VERS" and section in ("", "DATA_STOP"):
            _check_version(value, number, reading)
            section = ""
        elif not equals or section.endswith("STOP"):
            raise reading.broken(number, f"found {line.strip()[:40]!r} before {_NEXT[section]}")
        elif section == "META_START":
            segments[-1].meta[keyword] = value, number
        elif section == "DATA_START":
            if len(fields := value.split()) != 2:
                raise reading.broken(number, f"{keyword[:40]} needs a time and a value")
            segments[-1].data.append((keyword, fields[0], fields[1], number))
    if section != "DATA_STOP":
        raise reading.broken(
            number, f"the file ends before {_NEXT[section]}", "Check that it is whole."
        )
    return segments


def _check_version(version: str, line: int, reading: Reading) -> None:
    if reading.number(version, "the version", line) >= 3:
        raise reading.broken(line, f"TDM version {version} is not known", "Use 1.0 or 2.0.")


class _XmlSegments:
    """Expat is used bare because it alone gives lines. No document type is let in, so no entity."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._segments: list[Segment] = []
        self._open: list[str] = []
        self._text: list[str] = []
        self._observation: dict[str, tuple[str, int]] = {}
        self._parser = expat.ParserCreate("utf-8")  # the text is already decoded
        self._parser.StartDoctypeDeclHandler = self._refuse_doctype
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._text.append

    def read(self, text: str) -> list[Segment]:
        body = text.lstrip()
        self._lines_above = text.count("\n", 0, len(text) - len(body))
        try:
            self._parser.Parse(body.encode(errors="replace"), True)
        except expat.ExpatError as error:
            problem = f"the XML is broken: {expat.errors.messages[error.code]}"
            raise self._reading.broken(self._lines_above + error.lineno, problem) from None
        return self._segments

    @property
    def _line(self) -> int:
        return self._lines_above + self._parser.CurrentLineNumber

    def _refuse_doctype(self, *_: object) -> None:
        raise self._reading.broken(
            self._line, "a TDM has no DOCTYPE, and entities are not expanded"
        )

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self._open.append(name.rpartition(":")[2])
        self._text.clear()
        if len(self._open) > MAX_DEPTH:
            raise self._reading.broken(self._line, f"elements are nested over {MAX_DEPTH} deep")
        if self._open[-1] == "tdm":
            _check_version(attributes.get("version", "1.0"), self._line, self._reading)
        elif self._open[-1] == "segment" and "tdm" in self._open:
            self._segments.append(Segment(self._line))
        elif self._open[-1] == "observation" and self._open[-3:-1] != ["segment", "data"]:
            raise self._reading.broken(self._line, "this observation is outside a segment's data")

    def _end(self, _: str) -> None:
        name = self._open.pop()
        value = "".join(self._text).strip(), self._line
        if "tdm" not in self._open or not self._segments or name == "COMMENT":
            return
        if self._open[-1] == "metadata":
            self._segments[-1].meta[name] = value
        elif self._open[-1] == "observation":
            self._observation[name] = value
        elif name == "observation":
            epoch = self._observation.pop("EPOCH", None)
            if epoch is None or not self._observation:
                raise self._reading.broken(self._line, "an observation needs an EPOCH and a value")
            for keyword, (text, line) in self._observation.items():
                self._segments[-1].data.append((keyword, epoch[0], text, line))
            self._observation.clear()
        elif self._open[-1] == "data":
            raise self._reading.broken(self._line, f"<{name[:40]}> is not an observation")
