"""Reading what the page shows."""

import json

from tests.support.server import until

MARKUP = "<img src=x onerror=alert(1)>"
PIXELS = """(canvas, name) => {
  const hex = getComputedStyle(canvas).getPropertyValue(name);
  const wanted = [1, 3, 5].map((start) => parseInt(hex.slice(start, start + 2), 16));
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  let count = 0;
  for (let k = 0; k < data.length; k += 4) {
    count += data[k + 3] > 128 && wanted.every((part, band) => Math.abs(data[k + band] - part) < 9);
  }
  return count;
}"""


def painted(page, canvas, colour):
    """How many pixels of the canvas have this colour, once there are any."""
    return until(lambda: page.locator(canvas).evaluate(PIXELS, f"--{colour}"))


def downloaded(page):
    with page.expect_download() as download:
        page.click("#download")
    return json.loads(download.value.path().read_text())
