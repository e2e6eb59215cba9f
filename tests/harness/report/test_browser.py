import re
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import harness
from harness.report.tables.paper import paper_table
from harness.runs.record import DatasetInfo


@pytest.fixture
def page(opened, odd):
    return opened(odd[1] / "report.html")


def column(page, place):
    return page.locator(f".board td:nth-child({place})").all_inner_texts()


def download(page, name):
    page.get_by_role("button", name=name).click()
    with page.expect_download() as started:
        page.get_by_text("Download").click()
    return started.value


@pytest.mark.slow
def test_the_page_shows_its_figures_and_names_as_text(page, odd):
    scores, folder = odd
    assert column(page, 2) == list(scores.leaderboard.algorithm)
    assert page.evaluate("window.ran") is None
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == len(list(folder.rglob("*.png"))) and min(widths) >= 4.8 * 150
    anchors = "[...document.links].filter(a => !a.download).map(a => a.hash.split('?')[0])"
    assert page.evaluate(f"{anchors}.every(anchor => document.querySelector(anchor))")


@pytest.mark.parametrize("width", [1280, 390])
def test_the_page_never_scrolls_sideways(page, width):
    page.set_viewport_size({"width": width, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_a_click_sorts_by_number_and_a_second_reverses(page):
    place = page.locator(".board th").all_inner_texts().index("CRPS") + 1
    for descending in (False, True):
        page.locator(".board").get_by_role("button", name=re.compile("^CRPS")).click()
        shown = [float(cell) for cell in column(page, place)]
        assert shown == sorted(shown, reverse=descending)
    assert min(shown) < 10 < max(shown)


def test_exports_follow_the_order_on_the_page(page, odd):
    for _ in range(2):
        page.locator(".board").get_by_role("button", name=re.compile("^CRPS")).click()
    expected = odd[0].datasets.sort_values("crps", ascending=False)
    file = download(page, "CSV")
    table = pd.read_csv(file.path())
    assert file.suggested_filename.endswith(".csv")
    assert list(table.crps) == pytest.approx(list(expected.crps), rel=1e-12)
    assert list(table.algorithm) == list(expected.algorithm.replace("=1+1", "'=1+1"))
    lines = download(page, "Markdown").path().read_text(encoding="utf-8").splitlines()
    assert len(lines) == 2 + len(table) and lines[-1].startswith(r"| 1 | \</script\>")
    latex = download(page, "LaTeX").path().read_text(encoding="utf-8")
    assert latex == paper_table(odd[1], None, "latex") and r"\$x\textasciicircum{}\{\$" in latex
    page.get_by_role("button", name="Copy").click()
    page.get_by_role("button", name="Copied").wait_for()


def test_print_leaves_out_the_controls(page):
    page.emulate_media(media="print")
    assert not page.locator("nav").is_visible() and not page.locator(".exports").is_visible()
    assert page.locator(".board table").is_visible()


@pytest.fixture(scope="module")
def suite(predictions, tmp_path_factory):
    """The report of two real datasets, which a synthetic one precedes in the run."""
    table = predictions(units=[f"u{number}" for number in range(12)])
    run = harness.read_predictions(pd.concat(table.assign(dataset=d) for d in ("made", "x", "y")))
    run = replace(run, datasets=run.datasets | {"made": DatasetInfo(synthetic=True)})
    return harness.score(run).save(tmp_path_factory.mktemp("suite") / "out") / "report.html"


@pytest.mark.slow
@pytest.mark.parametrize(("width", "height"), [(1280, 720), (390, 750)])
def test_the_first_screen_answers_and_datasets_open_one_at_a_time(browser, suite, width, height):
    page = browser.new_page(offline=True, viewport={"width": width, "height": height})
    page.goto(suite.as_uri())
    answers = page.locator(".answers strong").all_inner_texts()
    assert (answers[0], *answers[2:]) == ("a", "Yes", "Too wide")
    box = page.locator(".answers").bounding_box()
    assert box["y"] + box["height"] <= height
    folds = page.locator(".fold.chapter")
    assert [text.split()[0] for text in folds.locator("> summary b").all_inner_texts()] == [
        *("x", "y", "made")
    ]
    for place in (0, 2):
        folds.nth(place).locator("> summary").click()
        assert page.locator(".fold[open]").count() == 1
        assert folds.nth(place).locator(".board table").is_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    folds.nth(2).get_by_text("how to read the columns").click()
    assert page.locator("#guide dl").is_visible()
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.locator(".fold:not([open])").count() == 0
    page.close()


def test_a_line_divides_the_tiers_until_the_rows_are_sorted_otherwise(browser, suite):
    page = browser.new_page(offline=True)
    page.goto(suite.as_uri())
    board = page.locator("#overall .board")

    def lines():
        tops = "rows => rows.map(row => getComputedStyle(row.cells[0]).borderTopStyle)"
        return board.locator("tbody tr").evaluate_all(tops).count("solid")

    tiers = len(set(board.locator("td:nth-child(3)").all_inner_texts()))
    assert tiers > 1 and lines() == tiers - 1
    for _ in range(2):
        board.get_by_role("button", name="Tier").click()
    assert lines() == 0
    page.close()


def test_the_first_screen_shows_a_real_unit_in_the_cone(browser, suite):
    page = browser.new_page(offline=True, viewport={"width": 1300, "height": 720})
    page.goto(suite.as_uri())
    image = page.locator("img").first
    assert re.search(r"cone: unit u\d+ of x$", image.get_attribute("alt"))
    assert image.bounding_box()["y"] + image.bounding_box()["height"] <= 720
    page.close()


@pytest.mark.slow
@pytest.mark.parametrize("width", [1300, 1510])
def test_the_widest_leaderboard_is_not_clipped_on_a_desktop(browser, predictions, tmp_path, width):
    names = ["particle-filter-eod", "polynomial-fleet", "neural-net-fleet"]
    scores = harness.score(
        predictions(names, "uvwxyz").iloc[:-1].assign(rul_std=900.0).drop(index=1)
    )
    learns_from = dict(zip(names, ("both", "pretraining", "fleet"), strict=True))
    datasets = scores.datasets.assign(crps_skill=-10.1, crps_skill_low=-11, crps_skill_high=-9.54)
    folder = replace(scores, learns_from=learns_from, datasets=datasets).save(tmp_path)
    page = browser.new_page(offline=True, viewport={"width": width, "height": 800})
    page.goto((folder / "report.html").as_uri())
    assert page.locator(".board th").count() >= 20
    assert page.locator(".board .scroll").evaluate("box => box.scrollWidth <= box.clientWidth")
    page.close()
    for paper in (688, 710):  # A4 and Letter in CSS pixels, less the margins.
        page = browser.new_page(offline=True, viewport={"width": paper, "height": 800})
        page.goto((folder / "report.html").as_uri())
        page.emulate_media(media="print")
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        ends = "tables => tables.map(table => table.getBoundingClientRect().right)"
        assert paper - 5 < max(page.locator("table").evaluate_all(ends)) <= paper
        page.close()


def test_on_a_phone_the_names_stay_in_view_and_headings_explain_themselves(opened, suite):
    page = opened(suite, width=390)
    box = page.locator("#overall .scroll")
    assert box.evaluate("box => box.scrollLeft = box.scrollWidth") > 390
    assert 0 <= box.locator("td.name").first.bounding_box()["x"] < 20
    titles = box.locator("th:not(.name)").evaluate_all("heads => heads.map(head => head.title)")
    assert all(title.endswith(".") for title in titles)


def test_a_figure_can_be_saved(page, odd):
    with page.expect_download() as started:
        page.locator("figure .save").first.click()
    assert started.value.suggested_filename.endswith(".png")
    assert started.value.path().read_bytes() in map(Path.read_bytes, odd[1].rglob("*.png"))


@pytest.mark.parametrize("address", ["#%", "#%E0%A4%A", "#explore?unit=%&dataset=%zz&algorithm=&="])
def test_a_malformed_address_does_not_stop_the_scripts(opened, suite, address):
    page = opened(suite, address)
    page.locator("#units-list a").first.wait_for()
    page.locator("#overall").get_by_role("button", name="Tier").click()
    assert page.locator("#overall th[aria-sort]").count() == 1
