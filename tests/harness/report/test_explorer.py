"""The explorer and the tables of losses, in the report and in a forecast's page, in Chromium."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import harness
from harness import Unit
from harness.plots.labels import ALPHA, LAMBDA
from harness.report import explorer
from harness.workflows.forecasting import folder

pytestmark = pytest.mark.slow
MARKUP = '<a href="https://example.org">x</a> &amp; %{y}'


def drawn(page, unit=None):
    """Waits for the figure, and gives its named traces."""
    page.locator("#chart").scroll_into_view_if_needed()
    shows = "unit => unit ? chart.dataset.unit === unit : chart.dataset.unit"
    page.wait_for_function(f"{shows}", arg=unit)
    return page.evaluate(
        "Object.fromEntries(chart.data.map(t => [t.name, {x: t.x, y: t.y, text: t.text}]))"
    )


@pytest.fixture(scope="module")
def report(predictions, tmp_path_factory):
    table = predictions([*"abcde", MARKUP], [MARKUP, *(f"u{n}" for n in range(1, 12))])
    table["rul_mean"] += 30 * ((table.unit == "u5") & (table.algorithm == "a"))
    both = pd.concat(table.assign(dataset=name, group=table.unit + "g") for name in ("x", "y&z"))
    scores = harness.score(both, focus="a", reading={"group": "group"})
    return scores.save(tmp_path_factory.mktemp("explorer") / "out") / "report.html"


def test_it_opens_on_the_worst_unit_and_the_hover_gives_its_quantiles(opened, report):
    page = opened(report)
    traces = drawn(page, "u5")
    assert traces["a"]["y"] == [150 - time + 30 for time in range(10, 100, 20)]
    low, high = stats.norm(170, 2).ppf([0.05, 0.95])
    box = page.locator("#chart .points path").first.bounding_box()
    page.mouse.move(box["x"] + 3, box["y"] + 3)
    page.locator("#chart .hoverlayer").get_by_text(
        f"a: 170 (90%: {low:.0f} to {high:.0f})"
    ).wait_for()
    cone = traces[f"{ALPHA}-{LAMBDA} cone"]["y"]
    assert (cone[0], cone[-2]) == pytest.approx((112, 168))


def test_the_address_holds_the_choice_of_at_most_four_algorithms(opened, report):
    page = opened(report)
    page.get_by_label("Dataset").select_option("y&z")
    page.locator("#units-list").get_by_role("link", name="u7").click()
    for name in "de":
        page.get_by_label(name, exact=True).check()
    assert page.locator("#algorithms :disabled").count() == 2
    again = opened(report, "#" + page.url.partition("#")[2])
    assert drawn(again, "u7").keys() == drawn(page, "u7").keys() >= {*"ade"}
    assert again.locator("#chart .gtitle").text_content() == "y&z: u7"


def test_the_list_sorts_and_finds_and_names_stay_text(opened, report):
    page = opened(report)
    page.get_by_label(MARKUP, exact=True).check()
    page.locator("#units-list").get_by_role("button", name="Life").click()
    assert page.locator("#units-list td.name").all_inner_texts()[:3] == [MARKUP, "u1", "u2"]
    assert "u1g" in page.locator("#units-list").inner_text()
    page.get_by_placeholder("Find a unit").fill("HREF")
    page.locator("#units-list a:visible").click()
    drawn(page, MARKUP)
    assert MARKUP in page.locator("#chart .legendtext").all_text_contents()
    assert page.locator("#chart a, [href*='example.org']:not([href^='#'])").count() == 0
    for form, start in (("PNG", b"\x89PNG"), ("SVG", b"<svg")):
        with page.expect_download() as started:
            page.get_by_role("button", name=form).click()
        assert started.value.path().read_bytes().startswith(start)


def test_the_reader_chooses_the_rival_and_a_lost_unit_leads_to_the_explorer(opened, report):
    page = opened(report)
    page.get_by_label("Rival").select_option(MARKUP)
    assert f"a against {MARKUP}," in page.locator("#losses h3").first.inner_text()
    page.get_by_label("Rival").select_option("c")
    rows = pd.read_csv(report.with_name("breakdown.csv")).query("rival == 'c' and by == 'stage'")
    cells = page.locator("#losses tbody tr").first.locator("td").all_inner_texts()
    assert [cell.split()[0] for cell in cells[3:]] == [f"{x:.2f}" for x in rows.crps_ratio[:3]]
    page.get_by_label("Unit", exact=False).first.select_option("u1")
    page.locator("#losses a").first.click()
    assert {"a", "c"} <= drawn(page, "u5").keys()


def test_without_scripts_the_static_content_remains(opened, report):
    page = opened(report, java_script_enabled=False)
    assert (
        page.locator("#losses table").first.is_visible() and page.locator("img").first.is_visible()
    )
    assert not page.locator("#explore").is_visible() and not page.locator("#rival").is_visible()


def test_a_large_run_keeps_its_worst_unit_and_says_so(opened, predictions, tmp_path, monkeypatch):
    table = predictions(units=[f"u{n}" for n in range(300)])
    table["rul_mean"] += 30 * (table.unit == "u123") + np.random.default_rng(0).random(len(table))
    monkeypatch.setattr(explorer, "BUDGET", 6000)
    page = opened(harness.score(table).save(tmp_path) / "report.html")
    drawn(page, "u123")
    assert len(page.locator("#explorer-data").text_content()) <= 6000
    assert re.search(r"holds \d\d?\d? of the 300 units", page.locator("#remarks").inner_text())


def test_the_pages_command_adds_a_rivals_predictions(opened, cli, tmp_path, data_dir):
    (tmp_path / "mine.py").write_text(
        "from harness import Algorithm, register\n@register('mine')\n"
        "class Mine(Algorithm):\n    def predict(self, history, rng):\n        return 50.0\n"
    )
    command = ["run", "--dataset", "sunwoda", "--plugin", "mine.py", "--algorithm", "mine"]
    assert not cli(
        *command, "--against", "reference", "--out", "o", "--data-dir", data_dir
    ).returncode
    page = opened(tmp_path / "o/report.html", "#explore?algorithm=mine&algorithm=similarity")
    assert (
        "similarity" not in drawn(page)
        and "temperature: 45" in page.locator("#losses").inner_text()
    )
    assert "-" not in page.locator("#losses tbody tr").first.locator("td").all_inner_texts()
    done = cli(*shlex.split(page.locator(".command").inner_text())[1:])
    assert not done.returncode and "replaces" not in done.stderr, done.stderr
    page = opened(tmp_path / "o/report.html", "#explore?algorithm=mine&algorithm=similarity")
    assert (
        "similarity" in drawn(page) and page.locator("#loses h2").inner_text() == "Where mine loses"
    )


def test_a_forecasts_page_answers_first_and_leads_to_each_unit(opened, tmp_path):
    def cell(name, lot, life, until=600):
        time = np.arange(0.0, until + 1, 10)
        return Unit(
            name, time, 1 - 0.2 * time / life + 2e-4 * np.sin(time), conditions={"lot": lot}
        )

    cells = [cell(f"good{n}", "A", 1000 + 10 * n) for n in range(8)]
    cells += [cell(f"bad{n}", "B", 400 + 10 * n) for n in range(6)]
    cells += [cell(MARKUP, "B", 620), cell("pulled", "A", 1000, until=200)]
    table = pd.concat(
        pd.DataFrame({"unit": u.name, "time": u.time, "value": u.value, **u.conditions})
        for u in cells
    )
    result = harness.outlook(
        table.assign(out=(table.unit == "pulled").astype(int)),
        0.8,
        by="lot",
        spec="b10>=700",
        columns="removed=out",
        jobs=0,
        backtest=False,
    )
    page = opened(folder.save(result, tmp_path))
    passing, first, end = page.locator(".answers strong").all_inner_texts()
    assert (passing, first) == ("lot A", MARKUP)
    assert float(end.split()[2]) == pytest.approx(1070, rel=0.2)
    page.locator("#units-list").get_by_role("button", name="State").click()
    states = page.locator("#units-list td:nth-child(2)").all_inner_texts()
    assert states == ["failed"] * 6 + ["removed"] + ["running"] * 9
    page.get_by_role("link", name="good3").click()
    trend = drawn(page, "good3")["if the trend continues"]
    assert (trend["x"][-1], trend["y"][-1]) == pytest.approx((1030, 0.8), rel=0.02)
    assert page.locator("#chart").bounding_box()["width"] > 900
    page.get_by_role("link", name="pulled").click()
    assert (
        drawn(page, "pulled") and page.locator("#remarks").inner_text() == "Removed at 200 cycles."
    )
    page.emulate_media(media="print")
    assert page.locator(".static img").first.is_visible()


def test_algorithms_with_their_own_times_are_drawn_at_those(opened, predictions, tmp_path):
    table = predictions()
    table["time"] += 5 * (table.algorithm == "b")
    page = opened(harness.score(table, own_times=True).save(tmp_path) / "report.html")
    trace = drawn(page)["b"]
    assert {x: y for x, y in zip(trace["x"], trace["y"], strict=True) if y}[15] == 95.4


def test_after_a_run_from_python_the_page_gives_commands_that_join_the_rival(
    opened, cli, tmp_path, data_dir
):
    run = harness.run("harris", {"mine": "polynomial"}, data_dir=data_dir, jobs=0)
    report = harness.score(run, against="reference").save(tmp_path / "my run") / "report.html"
    page = opened(report, "#explore?algorithm=similarity")
    first, second = map(shlex.split, page.locator(".command").inner_text().splitlines())
    assert (
        not cli(*first[1:], "--data-dir", data_dir).returncode and not cli(*second[1:]).returncode
    )
    both = opened(tmp_path / "both/report.html", "#explore?algorithm=mine&algorithm=similarity")
    assert {"mine", "similarity"} <= drawn(both).keys()
