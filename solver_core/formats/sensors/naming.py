"""The kinds of table and their roles, and what the user says about a file's columns and units."""

import json
from collections.abc import Collection, Mapping
from typing import Any

from solver_core.errors import ProblemError
from solver_core.formats.sensors import units
from solver_core.formats.text import quote

CARTESIAN, GEODETIC = ("x", "y", "z"), ("lat", "lon", "height")
MEASURED = {"differences": "difference", "ranges": "distance", "signals": "rssi"}
"""The role of the measurement in each kind of log."""
ENDS = {
    "ranges": ("from", "to"),
    "differences": ("tag", "anchor", "reference"),
    "signals": ("from", "to"),
}
ROLES = {
    "anchors": ("id", *CARTESIAN, *GEODETIC),
    "ranges": ("from", "to", "distance", "sigma", "time", "date"),
    "differences": ("tag", "anchor", "reference", "difference", "sigma", "time", "date"),
    "signals": ("from", "to", "rssi", "time", "date"),
}
EXPECTED = {
    "anchors": "id, x, y and optionally z, or id, lat, lon and optionally height",
    "ranges": "from, to, distance and optionally sigma and time",
    "differences": "tag, anchor, reference, difference and optionally sigma and time",
    "signals": "from, to, rssi and optionally time",
}

_ALIASES = {"tag": "from", "from": "tag", "anchor": "to", "to": "anchor", "range": "distance"}
_ALL_ROLES = dict.fromkeys(role for roles in ROLES.values() for role in roles)


def how_to_name(setting: str, **example: object) -> str:
    """The end of a message, which shows what to add to the request."""
    return f'set {setting} in problem, as in "{setting}": {json.dumps(example)}'


class Naming:
    """The settings `columns`, `units` and `sheets`.

    A key of the first two is a role, which holds for every table that has it, or `kind.role`.
    """

    def __init__(
        self,
        columns: Mapping[str, str | int | None] | None = None,
        units: Mapping[str, str] | None = None,
        sheets: Mapping[str, str] | None = None,
    ) -> None:
        self._columns = dict(columns or {})
        self._units = {key: _unit(key, word) for key, word in (units or {}).items()}
        self.sheets = dict(sheets or {})
        for key, column in self._columns.items():
            _check_key("columns", key)
            if not (column is None or type(column) is str or (type(column) is int and column > 0)):
                raise ProblemError(
                    f"columns.{key} is {column!r:.40}; expected a title, a number from 1, or null"
                )
        for kind in self.sheets:
            if kind not in ROLES:
                raise ProblemError(f"sheets has the key {quote(kind)}; expected {', '.join(ROLES)}")

    def columns(self, kind: str) -> dict[str, str | int | None]:
        """Role → title or number, or None where the user says that no column has the role."""
        return _for_kind(self._columns, kind)

    def units(self, kind: str) -> dict[str, str]:
        return _for_kind(self._units, kind)

    def idle_keys(self, used: Mapping[str, Collection[str | None]]) -> list[str]:
        """The keys of `units` that name no column, given the roles in use in each kind of table."""
        return [
            key
            for key in self._units
            if not any(_for_kind({key: None}, kind).keys() & set(used[kind]) for kind in used)
        ]

    def foreign_columns(self, kind: str) -> set[int]:
        """Columns named as another kind's measurement, such as the RSSI beside ranges."""
        roles = [role for other, role in MEASURED.items() if other != kind]
        named = (self._columns.get(f"{kind}.{role}", self._columns.get(role)) for role in roles)
        return {column for column in named if isinstance(column, int)}


def _for_kind(entries: Mapping[str, Any], kind: str) -> dict[str, Any]:
    found = {}
    for key in sorted(entries, key=lambda key: "." in key):  # `kind.role` overrides `role`
        owner, _, role = key.rpartition(".")
        role = role if role in ROLES[kind] else _ALIASES.get(role, role)
        if owner in ("", kind) and role in ROLES[kind]:
            found[role] = entries[key]
    return found


def _check_key(setting: str, key: str) -> None:
    kind, _, role = key.rpartition(".")
    if kind and kind not in ROLES:
        raise ProblemError(
            f"{setting} has the key {quote(key)}; expected one of {', '.join(ROLES)} before the dot"
        )
    roles = ROLES[kind] if kind else _ALL_ROLES
    if not (role in roles or _ALIASES.get(role) in roles or role in MEASURED.values()):
        raise ProblemError(
            f"{setting} has the key {quote(key)}; expected one of the roles {', '.join(roles)}"
        )


def _unit(key: str, word: str) -> str:
    _check_key("units", key)
    if (unit := units.unit_named(str(word))) is None:
        raise ProblemError(
            f"units.{key} is {quote(str(word))}; expected one of {', '.join(units.NAMES)}"
        )
    return unit
