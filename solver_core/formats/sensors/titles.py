"""What a column's title says: a role such as `distance`, and a unit."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property, lru_cache

from solver_core.formats.sensors.units import SECONDS, unit_named


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_HEIGHT = "z height h alt altitude elevation elev up"
_FROM = "from source src start sender transmitter tx initiator tag sensor i u"
_TO = "to target dst dest destination end receiver rx responder anchor beacon j v"
_NAMES = {
    "id": _words("id name label anchor node beacon station point sensor device address"),
    "x": _words("x east easting"),
    "y": _words("y north northing"),
    "z": _words(_HEIGHT),
    "lat": _words("lat latitude"),
    "lon": _words("lon lng long longitude"),
    "height": _words(_HEIGHT),
    "from": _words(f"{_FROM} id1 node1 nodea nodei sensor1 fromnode"),
    "to": _words(f"{_TO} id2 node2 nodeb nodej sensor2 tonode"),
    "tag": _words("tag from sensor target"),
    "anchor": _words("anchor to beacon station receiver slave"),
    "reference": _words("reference ref refanchor referenceanchor anchorref master masteranchor"),
    "distance": _words("distance dist range d r length measurement measureddistance measuredrange"),
    "difference": _words(
        "difference diff tdoa ddoa rdoa rangedifference rangediff distancedifference distancediff "
        "distdiff timedifference timediff deltarange deltadistance"
    ),
    "rssi": _words("rssi rss signalstrength rxpower receivedpower"),
    "sigma": _words("sigma std sd stdev stddev standarddeviation uncertainty"),
    "time": _words(
        "time t timestamp ts stamp datetime epoch unixtime utc clock elapsed uptime timeofday "
        "zeit uhrzeit zeitstempel temps heure tiempo hora tempo tijd"
    ),
    "date": _words("date day datum fecha"),
}
_LAST_RESORTS = {
    "distance": _words(
        "value rng rtt ftm twr abstand entfernung distanz distancia distanza afstand"
    ),
    "difference": _NAMES["distance"] | {"value", "delta"},
    "rssi": _words("value signal level signallevel power"),
}
_FILLER = _words("id name label pos position coord coordinate deg degrees")
_QUALIFIERS = _words(
    "raw measured meas mean avg average median estimated est filtered corrected value uwb rtt ftm "
    "twr ble wifi field data slant 2d 3d"
)
_COORDINATES = ("x", "y", "z", "lat", "lon", "height")
_ANCHOR_WORDS = _words("anchor anchors beacon ap station base bs landmark responder bssid gateway")
_TAG_WORDS = _words(
    "tag robot rover mobile phone user asset object vehicle drone person player animal scanner "
    "point initiator"
)
_ID_WORDS = _words("id name label node device mac address addr eui uid uuid serial peer")
_NUMBERING = _words("index idx no nr num number")
_COUNTERS = _words("seq sequence sample frame round step cycle scan measurement iteration trial")
_OTHER_WORDS = _words(
    "unnamed row line n count counter packet quality qf confidence status state valid success los "
    "nlos error err accuracy snr power channel frequency freq bandwidth ssid type mode "
    "temperature temp battery voltage note notes comment comments remark remarks true truth gt "
    "attempted successful unit units"
)
_DURATIONS = _words("flight tof rtt trip delta diff difference delay zone")
_HARMLESS = _FILLER | _QUALIFIERS | _ID_WORDS | _words("utc local unix epoch wgs84")
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_JOINED = re.compile(
    "(distance|dist|range|tdoa|timestamp|time|[xyz]|)(sigma|stddev|stdev|std|)([mcdk]?m|ft|[mun]s|)"
)
_LONGEST = 100  # of a title that is read; what follows is prose

EXACT, SYNONYM, PLAIN, QUALIFIED, LAST_RESORT = range(5)
"""How well a title names a role, best first."""


@dataclass(frozen=True)
class Title:
    text: str
    words: tuple[str, ...]
    """In lower case, without the unit."""
    unit: str | None = None
    remark: str | None = None
    """Text in brackets that may be a unit, but is none that is known."""

    def match(self, role: str) -> int | None:
        """How well the title names this role, if it does."""
        found = self._match(role)
        return LAST_RESORT if self.remark and found is not None else found

    def _match(self, role: str) -> int | None:
        names, whole = _NAMES[role], "".join(self.words)
        if whole in names:
            return EXACT if whole == role else SYNONYM
        if self._without(_FILLER) in names:
            return PLAIN
        if role in ("from", "to"):
            return QUALIFIED if self._without(_FILLER | _NUMBERING) in names else None
        if role in _COORDINATES:
            bare = self._without(_FILLER | _ANCHOR_WORDS)
            return QUALIFIED if bare in names or bare in (f"a{role}", f"anchor{role}") else None
        if role == "sigma":
            bare = self._without(_QUALIFIERS | _NAMES["distance"] | _NAMES["difference"])
            return QUALIFIED if bare in names else None
        if role == "time":
            timed = {"time", "timestamp", "stamp", "epoch", "elapsed"} & set(self.words)
            bare_unit = not self.words and self.unit in SECONDS
            return QUALIFIED if (timed or bare_unit) and _DURATIONS.isdisjoint(self.words) else None
        if role not in _LAST_RESORTS:
            return None
        if self._without(_QUALIFIERS | {"to", "anchor"}) in names:
            return QUALIFIED
        bare_unit = role == "rssi" and not self.words and self.unit == "dBm"
        return LAST_RESORT if whole in _LAST_RESORTS[role] or bare_unit else None

    def _without(self, filler: frozenset[str]) -> str:
        return "".join(word for word in self.words if word not in filler)

    @property
    def names_anchors(self) -> bool:
        return not _ANCHOR_WORDS.isdisjoint(self.words)

    @property
    def names_tags(self) -> bool:
        return not _TAG_WORDS.isdisjoint(self.words) and self._is_bare

    @property
    def names_ids(self) -> bool:
        return self._is_bare and not (_TAG_WORDS | _ANCHOR_WORDS | _ID_WORDS).isdisjoint(self.words)

    @property
    def names_rounds(self) -> bool:
        return not _COUNTERS.isdisjoint(self.words)

    @property
    def _is_bare(self) -> bool:
        rest = self._without(_ID_WORDS | _TAG_WORDS | _ANCHOR_WORDS | _NUMBERING)
        return len(rest) <= 1

    @cached_property
    def is_other(self) -> bool:
        """Whether it names something that logs often hold and that is no id, such as a counter."""
        if self.names_ids or self.words == ("t",):  # the target of `s`, if it is no time
            return False
        quantities = (*_COORDINATES, "distance", "difference", "rssi", "sigma", "time", "date")
        return (
            bool(self.unit)
            or not (_NUMBERING | _COUNTERS | _OTHER_WORDS).isdisjoint(self.words)
            or any(self.match(role) is not None for role in quantities)
        )


@lru_cache(maxsize=1024)
def _parse(text: str) -> Title:
    plain = unicodedata.normalize("NFKC", text)
    unit = remark = None
    for inside in _BRACKETS.findall(plain):
        if found := unit_named(inside.strip()) or _only_unit(_split(inside)):
            unit = found
        elif "%" in inside or not _HARMLESS.issuperset(_split(inside)):
            remark = inside
    words = _split(_BRACKETS.sub(" ", plain))
    if unit is None:
        words, unit = _take_unit(words)
    return Title(text, tuple(words), unit, None if unit else remark)


def parse_title(text: str) -> Title:
    return _parse(text[:_LONGEST])


def _split(text: str) -> list[str]:
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", text.replace("dB", "Db").replace("DoA", "doa"))
    return re.findall(r"[^\W_]+", spaced.lower())


def _only_unit(words: list[str]) -> str | None:
    """The unit in a phrase such as `ms since boot`, but not in `m/s` or `0.1 mm`."""
    words = [word for word in words if word not in ("in", "1970", "wgs84", "2d", "3d")]
    units = list(filter(None, map(unit_named, words)))
    scaled = any(character.isdigit() for word in words for character in word)
    return units[0] if len(units) == 1 and not scaled else None


def _take_unit(words: list[str]) -> tuple[list[str], str | None]:
    """Split the unit off `range_mm`, `range_in_mm`, `range_mm_raw` or `rangemm`."""
    for place, word in reversed(list(enumerate(words))):
        rest = [other for other in words[:place] + words[place + 1 :] if other != "in"]
        if word in ("min", "h", "d", "day"):  # these mean something else in `range_min` or `pos_h`
            is_unit = "".join(rest) in _NAMES["time"]
        elif word in ("m", "s", "in"):
            is_unit = place > 0 and _QUALIFIERS.issuperset(words[place + 1 :])
        else:
            is_unit = True
        if is_unit and (unit := unit_named(word)):
            return rest, unit
    if len(words) == 1 and (joined := _JOINED.fullmatch(words[0])) and any(joined.group(1, 2)):
        return list(filter(None, joined.group(1, 2))), unit_named(joined[3])
    return words, None
