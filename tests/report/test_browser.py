"""The report as Chromium lays it out."""

import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest

from zeroest_cli import estimate_correlation, estimate_partition

pytestmark = pytest.mark.slow

OFFLINE = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync"
OFFLINE += " --disable-background-networking --disable-component-update"
MEASURE = """<script>
const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const box = element => element.getBoundingClientRect();
const within = (a, b) =>
  a.left >= b.left - 1 && a.right <= b.right + 1 && a.top >= b.top - 1 && a.bottom <= b.bottom + 1;
const overlap = (a, b) =>
  Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1 &&
  Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 0.4 * Math.min(a.height, b.height);
const isLevel = text => { const turn = text.getCTM(); return Math.abs(turn.b) < 1e-6; };
const page = document.documentElement;
const found = {
  figures: all("svg").map(svg => all("text", svg).map(text => text.textContent)),
  clipped: all("svg text").filter(text => !within(box(text), box(text.closest("svg"))))
    .map(text => text.textContent),
  overlapping: all("svg").flatMap(svg => {
    const texts = all("text", svg).filter(isLevel).map(text => [text.textContent, box(text)]);
    return texts.flatMap(([a, first], k) =>
      texts.slice(0, k).filter(([, second]) => overlap(first, second)).map(([b]) => [a, b]));
  }),
  outside: all("svg, table").filter(e => box(e).left < 0 || box(e).right > page.clientWidth).length,
  scrolling: all("body :not(svg, svg *)")
    .filter(e => getComputedStyle(e).overflow != "visible").length,
  captions: all("caption").map(caption => caption.textContent),
};
document.body.innerHTML = "<pre></pre>";
document.querySelector("pre").textContent = JSON.stringify(found);
</script>"""


def rendered(page, width):
    """The page allows no script, so the one that measures it goes into a copy."""
    chromium = shutil.which("chromium") or shutil.which("google-chrome")
    if not chromium and not os.environ.get("CI"):
        pytest.skip("needs Chromium")
    text = page.read_text().replace(
        "default-src 'none';", "default-src 'none'; script-src 'unsafe-inline';"
    )
    (copy := page.with_name("measured.html")).write_text(text.replace("</body>", MEASURE))
    flags = [*OFFLINE.split(), f"--user-data-dir={page.parent / 'profile'}"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)  # It cannot start as root with its sandbox.
    command = [chromium, *flags, f"--window-size={width},900", "--dump-dom", copy.as_uri()]
    done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120)
    return json.loads(html.unescape(re.search(r"<pre>(.*)</pre>", done.stdout, re.DOTALL)[1]))


@pytest.mark.parametrize(
    ("function", "options", "count", "width"),
    [
        (estimate_partition, {"by": "chr"}, 1, 600),
        (estimate_partition, {"by": "maf"}, 5, 900),
        (estimate_correlation, {}, 40, 1280),
    ],
)
def test_nothing_is_clipped_or_hidden(small, tmp_path, function, options, count, width):
    rng = np.random.default_rng(0)
    names = [
        f"<b>Forced expiratory volume in one second, best measure $x$ {k}" for k in range(count)
    ]
    values = small.traits() @ rng.normal(size=(2, count)) + 0.3 * rng.normal(size=(301, count))
    traits = dict(zip(names, values.T, strict=True))
    small.estimate(function, pheno=traits, out=tmp_path / "o", report=True, **options)
    found = rendered(tmp_path / "o.html", width)
    assert (found["clipped"], found["overlapping"]) == ([], [])
    assert (found["outside"], found["scrolling"]) == (0, 0)
    own, totals, _ = found["figures"]
    assert set(totals) >= set(names)
    if function is estimate_correlation:
        assert set(own) >= set(names)
        assert sum(bool(re.fullmatch(r"-?\d\.\d\d|NA", text)) for text in own) == 780
        assert "Genetic correlation: the strongest 200 of 780 rows" in found["captions"]
