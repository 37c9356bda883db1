"""One tag at (3, 2) among four anchors, and ways to write and to compare its measurements."""

import io
import math

import numpy as np
import openpyxl

from solver_core.formats.sensors import read_files

POSITIONS = {"A1": (0, 0), "A2": (10, 0), "A3": (10, 8), "A4": (0, 8)}
RANGES = {name: math.dist(point, (3, 2)) for name, point in POSITIONS.items()}
ANCHORS = "id,x,y\n" + "".join(f"{name},{x},{y}\n" for name, (x, y) in POSITIONS.items())


def log(header, row, scale=1.0, rounds=1):
    """A row for each range. `row` is a format with the anchor `a`, its `x` and `y`, its number `n`
    from 1, the range `r`, the RSSI `p`, the row `k` from 0 and the round `j`."""
    rows = [header] if header else []
    for k, (name, (x, y)) in enumerate([*POSITIONS.items()] * rounds):
        r = f"{RANGES[name] * scale:.8g}"
        rows.append(row.format(a=name, n=name[1], x=x, y=y, r=r, p=-61 - k, k=k, j=k // 4))
    return "\n".join(rows) + "\n"


def read(ranges, anchors=ANCHORS, **settings):
    return read_files({"anchors": anchors, "ranges": ranges}, **settings)


def links(network, kind="ranges"):
    """The measurements of a kind, each as its ids and then its value."""
    ids = network.sensor_ids + network.anchor_ids
    (rows,) = (rows for table, rows in network.tables.items() if table.name == kind)
    return [(*(ids[end] for end in ends), v) for ends, v in zip(rows.ends, rows.value, strict=True)]


def assert_places_the_tag(network, tag="tag", count=4):
    """Every range is the distance from (3, 2) to its anchor, in metres."""
    assert network.sensor_ids == (tag,)
    assert len(network.distance) == count
    anchors = network.anchors[network.ends.max(axis=1) - 1, :2]
    np.testing.assert_allclose(network.distance, np.hypot(*(anchors - (3, 2)).T), atol=6e-3)


def workbook(**sheets):
    """An .xlsx file from rows, or from CSV text whose numbers become number cells."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        if isinstance(rows, str):
            rows = [list(map(_cell, line.split(","))) for line in rows.splitlines()]
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def _cell(text):
    try:
        return float(text)
    except ValueError:
        return text or None
