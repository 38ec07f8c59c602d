"""MLflow's real server and UI, in a real browser."""

import json
import re

import pytest
from playwright.sync_api import expect

from tests.cli.support import quick_run, table
from tests.tracking.support import mlflow_server

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def served(tmp_path_factory, ready_store):
    """The server's address, and two priors' runs that were logged through it."""
    folder = tmp_path_factory.mktemp("ui")
    ready_store(folder)
    with mlflow_server(folder) as address:
        options = {"prior": ["vague", "retail"], "report": True, "tracking": True, "tracking_uri": address}
        yield address, quick_run(table("Dairy", "<b>Nuts</b>"), folder / "both", **options)


@pytest.fixture
def visit(browser, served):
    page = browser.new_page(viewport={"width": 1500, "height": 1200})
    # The UI's assistant would have the server look for a language model.
    page.route(re.compile("/mlflow/assistant/"), lambda route: route.abort())

    def visit(path):
        page.goto(f"{served[0]}/#{path}")
        return page

    yield visit
    page.close()


def test_two_priors_are_compared_side_by_side(served, visit):
    ids = [run.info["mlflow_run_id"] for run in served[1]]
    page = visit(f'/compare-runs?runs={json.dumps(ids)}&experiments=["1"]')
    expect(page.locator("tr", has_text="Run Name")).to_contain_text(re.compile("both/vague.*both/retail"))
    expect(page.locator("tr", has_text="prior.w")).to_contain_text(re.compile("1, 1.*2, 3"))
    expect(page.locator(".parcoords .axis-title")).to_contain_text(["prior", "clusters"])


def test_the_report_works_inside_the_artifact_view(served, visit):
    page = visit(f"/experiments/1/runs/{served[1][0].info['mlflow_run_id']}/artifacts/report.html")
    report = page.frame_locator('iframe[src^="blob:"]')
    categories = report.locator('table[aria-label="categories"]')
    report.get_by_placeholder("Filter categories").fill("nuts")
    expect(categories.locator("tbody tr:visible")).to_have_count(1)
    categories.get_by_role("link", name="<b>Nuts</b>").click()
    expect(report.locator("details.category[open] svg").first).to_be_visible()


def test_a_child_run_shows_its_pictures_and_its_page(served, visit):
    from mlflow import MlflowClient

    child = MlflowClient(served[0]).search_runs(["1"], "params.category = 'Dairy'")[0].info.run_id
    page = visit(f"/experiments/1/runs/{child}/artifacts/decay.svg")
    page.wait_for_function("document.querySelector('img[src^=\"blob:\"]')?.naturalWidth > 400")
    page.get_by_text("report.html").click()
    expect(page.frame_locator('iframe[src^="blob:"]').locator("h1")).to_have_text("Dairy")
