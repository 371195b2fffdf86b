import csv

import pytest

import tieline
from tests.cases import run, write_regions
from tieline.grid.files.reading import find_case

SMALL = tieline.Scenario("case14", 3, runtime="inline")


def open_offline(page, path):
    page.context.set_offline(True)
    page.on(
        "request",
        lambda request: request.url.startswith(("file:", "data:", "blob:")) or page.errors.append(request.url),
    )
    page.goto(path.as_uri())


def test_a_runs_report_draws_exports_and_keeps_text_as_text(tmp_path, page):
    labels = ["<script>alert(1)</script>", "=1+1", "$a_$"]
    regions = write_regions(tmp_path / "p.csv", {bus: labels[bus // 5] for bus in range(1, 15)})
    (tmp_path / "=1+1.m").write_text(find_case("case14").read_text())
    result = run(tmp_path / "=1+1.m", None, tmp_path / "run", name=labels[0], partition={"file": regions}, report=True)
    assert sorted(result.regions["region"]) == sorted(labels)
    for path in (tmp_path / "run").glob("*.csv"):
        assert not any(cell.startswith("=") for row in csv.reader(path.read_text().splitlines()) for cell in row)
    again = run("case14", None, partition={"file": tmp_path / "run" / "partition.csv"})
    assert again.partition.equals(result.partition)

    open_offline(page, tmp_path / "run" / "report.html")
    assert page.inner_text("h1") == labels[0]
    assert page.locator("script").count() == 1
    assert page.inner_text(".verdict").startswith("Converged in")
    assert set(labels) <= set(page.locator("#partition text").all_text_contents())
    for name in ("convergence", "partition", "timeline", "links", "critical-path"):
        assert page.locator(f"#{name} svg").bounding_box()["height"] > 150
        assert page.locator(f"#{name} svg path").count() > 10
    for kind, start in (("SVG", b"<svg"), ("PNG", b"\x89PNG")):
        with page.expect_download() as download:
            page.click(f"#timeline button:text('{kind}')")
        assert download.value.path().read_bytes().startswith(start)


@pytest.mark.parametrize("series", [2, 9])
def test_a_studys_report_shows_curves_or_a_heat_map_and_the_failures(tmp_path, page, series):
    kinds = [{"label": "<script>"}, *({"label": f"=1+{k}", "method.max_rounds": k} for k in range(1, series))]
    result = tieline.sweep(tieline.Study(SMALL, {"network.latency": ["1ms", "1s"], "kind": kinds}), tmp_path)
    assert result.table["kind"].tolist()[:2] == ["<script>", "=1+1"]
    assert ",=" not in (tmp_path / "table.csv").read_text() + (tmp_path / "runs.csv").read_text()
    open_offline(page, tmp_path / "report.html")
    assert page.inner_text(".verdict") == f"2 of {2 * series} runs converged."
    assert (page.locator("#rounds image").count() > 0) == (series > 8)
    caption = page.locator("section:has(#rounds) p").inner_text()
    assert caption.startswith(
        f"This counts the runs that converged. Each {'cell' if series > 8 else 'marker'} is one run"
    )
    assert "95 %" not in page.inner_text("main")
    assert page.locator("#convergence svg path").count() > 10
    assert page.locator("td:text-is('<script>')").count() == 2
    assert page.locator("td:text-is('round_limit')").count() == 2 * (series - 1)
