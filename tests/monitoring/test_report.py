import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitoring.report.thinning import bucket_edges, thin
from sensors.signals.samples import Trace
from tests.support.browser import opened_page
from tests.support.commands import cli
from tests.support.plants import faulty_data, write_plant

HOSTILE = "=1+1;</script><img src=x onerror=window.injected=1>"


@given(st.integers(0, 99), st.integers(10, 5000))
def test_thinning_keeps_every_peak_and_gap(seed, block):
    time_ns = np.r_[0:3000, 5000:8000]
    values = np.random.default_rng(seed).standard_cauchy(len(time_ns))
    edges_ns = bucket_edges(0, 8000, 41, [])
    thinned = thin((Trace(time_ns[i : i + block], values[i : i + block]) for i in range(0, 6000, block)), edges_ns)
    assert len(thinned) <= 2 * len(edges_ns)
    for start in range(0, 3000, 200):
        kept = thinned.between(start, start + 200).value
        assert (kept.min(), kept.max()) == (values[start : start + 200].min(), values[start : start + 200].max())
    assert np.isnan(thinned.value).sum() == 1


@pytest.fixture
def out(tmp_path):
    cli("replay", write_plant(tmp_path, faulty_data().rename(columns={"PT2": HOSTILE})), "--out", tmp_path / "out")
    return tmp_path / "out"


def test_no_written_cell_is_a_formula(out):
    cli("inspect", out.parent / "exports/a.csv", "--out", out / "clean.csv")
    for name in ("clean.csv", "unit.csv", "alarms.csv"):
        with (out / name).open(encoding="utf-8") as file:
            cells = [cell for row in csv.reader(file) for cell in row]
        assert any(HOSTILE in cell for cell in cells)
        assert not any(cell.startswith(("=", "+", "@")) for cell in cells)


@pytest.mark.slow
def test_the_page_opens_offline_zooms_and_keeps_text_as_text(out):
    with opened_page(out / "report.html") as page:

        def shown_range(selector):
            page.locator(selector).first.scroll_into_view_if_needed()
            page.wait_for_timeout(500)
            return [text[11:16] for text in page.locator(selector).first.evaluate("plot => plot.layout.xaxis.range")]

        assert shown_range(".own .plot") == ["00:00", "05:33"]
        box = page.locator(".own .plot").bounding_box()
        page.mouse.move(box["x"] + 400, box["y"] + 80)
        page.mouse.down()
        page.mouse.move(box["x"] + 700, box["y"] + 80, steps=5)
        page.mouse.up()
        zoomed = shown_range(".own .plot")
        assert "01:00" < zoomed[0] < zoomed[1] < "04:00"
        assert shown_range(".tags .plot") == zoomed

        page.locator("button[data-alarm]").first.click()
        assert page.locator("figure.named figcaption").all_inner_texts() == [HOSTILE]
