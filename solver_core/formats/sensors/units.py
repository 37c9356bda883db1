"""The units that a column may have, and their spellings."""

import unicodedata

METRES = {
    "mm": 1e-3,
    "cm": 1e-2,
    "dm": 0.1,
    "m": 1.0,
    "km": 1e3,
    "in": 0.0254,
    "ft": 0.3048,
    "yd": 0.9144,
}
SECONDS = {
    "ps": 1e-12,
    "ns": 1e-9,
    "us": 1e-6,
    "ms": 1e-3,
    "s": 1.0,
    "min": 60.0,
    "h": 3600.0,
    "d": 86400.0,
}
DATE_ORDERS = ("dmy", "mdy", "ymd")
SPEED_OF_LIGHT = 299_792_458.0

_PREFIXES = {"": "", "k": "kilo", "d": "deci", "c": "centi", "m": "milli"}
_SMALL_PREFIXES = {"": "", "m": "milli", "u": "micro", "n": "nano", "p": "pico"}
_SPELLINGS = {
    **{
        f"{p}m": f"{word}metre {word}meter {word}mètre {word}metro" for p, word in _PREFIXES.items()
    },
    **{
        f"{p}s": f"{word}second {word}sec {p}sec {word and word + 's'}"
        for p, word in _SMALL_PREFIXES.items()
    },
    "in": 'inch inches " ′′',
    "ft": "foot feet ' ′",
    "yd": "yard yds",
    "min": "minute mins",
    "h": "hour hr",
    "d": "day",
    "dBm": "db",
    "deg": "degree °",
    **dict.fromkeys(DATE_ORDERS, ""),
}
_UNITS = {unit.lower(): unit for unit in _SPELLINGS} | {
    word + plural: unit
    for unit, words in _SPELLINGS.items()
    for word in words.split()
    for plural in ("", "s")
}
NAMES = tuple(_SPELLINGS)


def unit_named(word: str) -> str | None:
    """The symbol of the unit that a word spells, such as `mm` for `Millimeters`."""
    return _UNITS.get(unicodedata.normalize("NFKC", word).lower().replace("μ", "u").rstrip("."))


def conversion(unit: str | None, target: str | None) -> float:
    """The factor from one unit of length to another. It is 1 unless both are known."""
    return METRES[unit] / METRES[target] if unit and target else 1.0
