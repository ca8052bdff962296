"""The report in a real browser, at the width of a phone."""

import json
import os
import re
import shutil
import subprocess
from html import unescape

import pytest
from hand_cleared import LINE, STEPS, table

from mcp_clearing import Case, clear
from mcp_clearing.reports.pages.clearing import report

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--allow-file-access-from-files"),
    *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
]
# The report allows no script but its own, so a page around it does the clicking.
DRIVER = """<pre></pre>
<iframe id="live" src="report.html" width="360" height="640"></iframe>
<iframe id="still" src="report.html" sandbox="allow-same-origin"></iframe>
<script>onload = () => {
  const page = live.contentDocument, one = (selector) => page.querySelector(selector);
  const isShown = (frame) => frame.contentDocument.querySelector(".explorer img").offsetWidth > 0;
  const firstScreen = one("dl").getBoundingClientRect().bottom;
  page.querySelectorAll("details").forEach((each) => (each.open = true));
  one("select").selectedIndex = 1;
  one("[type=range]").value = 1;
  one("[type=range]").dispatchEvent(new Event("input", { bubbles: true }));
  document.querySelector("pre").textContent = JSON.stringify({
    firstScreen,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    pictures: [...page.images].map((image) => image.naturalWidth > 0),
    fallback: [isShown(live), isShown(still)],
    caption: one(".explorer [aria-live]").textContent,
    supply: [...one("polyline").points].map((point) => [point.x, point.y]),
    dot: [one("circle").cx.baseVal.value, one("circle").cy.baseVal.value],
    left: one("svg svg").x.baseVal.value,
  });
};</script>"""


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium or Chrome on the PATH")
def test_the_page_fits_a_phone_and_draws_the_chosen_curves(tmp_path):
    """In period 2, the second zone imports 40 MW, and takes all of 10 MW at -5.50 and 20 MW at 60."""
    zone = "</script>Z"
    steps = f"{STEPS} ,A,1,supply,-20,900 ,A,1,demand,30,800 ,A,2,supply,-20,100 ,{zone},1,demand,90,5"
    steps += f" ,{zone},2,supply,-5.5,10 ,{zone},2,supply,60,20 ,{zone},2,demand,90,70"
    case = Case(table(steps), zones=table(f"zone A {zone}"), lines=table(f"{LINE} L,A,{zone},-40,40"))
    report(case, clear(case), tmp_path)
    (driver := tmp_path / "driver.html").write_text(DRIVER)

    command = [BROWSER, *FLAGS, f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom", driver.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    seen = json.loads(unescape(re.search("<pre>(.*?)</pre>", shown)[1]))
    assert seen["overflow"] == 0 and seen["firstScreen"] < 640 and seen["pictures"] and all(seen["pictures"])
    assert seen["fallback"] == [False, True]
    assert seen["caption"] == f"{zone}, period 2: 75.00 EUR/MWh at 70 MW, undetermined from 60.00 to 90.00."

    (dot_x, dot_y), corners = seen["dot"], seen["supply"][1:-1]
    assert [70 * (x - seen["left"]) / (dot_x - seen["left"]) for x, _ in corners] == pytest.approx(
        [40, 50, 50, 70], 1e-4
    )
    assert (corners[0][1] - dot_y) / (corners[2][1] - dot_y) == pytest.approx((75 + 5.5) / (75 - 60), 1e-4)
