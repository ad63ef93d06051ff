"""The site that `nbdev-docs` built, opened from disk in a browser that has no network."""

import re

import pytest
from lxml.html import fromstring

from tools.checks import bad_formulas
from tools.notebooks import NBS, ROOT
from uicp import ConformalRegressor

SITE = ROOT / "_docs"
PHONE, DESKTOP = 390, 1280
VERDICTS = ["00_overview", "02_constant_weight_error", "03_varying_weight_error"]

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not (SITE / "index.html").exists(), reason="Run nbdev-docs first."),
]


@pytest.fixture
def visit(browser):
    """Open a page. No script may fail, and no file may be missed."""
    faults, contexts = [], []

    def open_page(name, width=DESKTOP, **options):
        size = {"width": width, "height": 800}
        contexts.append(browser.new_context(viewport=size, offline=True, **options))
        page = contexts[-1].new_page()
        page.on("pageerror", faults.append)
        page.on("requestfailed", lambda request: faults.append(request.url))
        page.goto((SITE / f"{name}.html").as_uri())
        page.evaluate("new Promise((done) => setTimeout(() => requestAnimationFrame(done), 100))")
        return page

    yield open_page
    found = list(faults)
    for context in contexts:
        context.close()
    assert found == []


@pytest.mark.parametrize("width", [PHONE, DESKTOP])
@pytest.mark.parametrize(
    "name", ["index", "guides/benchmark", "guides/slips", "api/regression", "api/methods/weighted"]
)
def test_nothing_is_off_the_screen_without_a_sign(visit, name, width):
    page = visit(name, width)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    for box in page.locator(".table-box:visible").all():
        hidden = box.locator("table").bounding_box()["width"] > box.bounding_box()["width"] + 1
        assert box.locator(".more").is_visible() or not hidden


@pytest.mark.parametrize("name", VERDICTS)
def test_a_phone_shows_every_failed_claim(visit, name):
    failed = visit(f"experiments/{name}", PHONE).locator("td", has_text="✗").all()
    boxes = [cell.bounding_box() for cell in failed]
    assert boxes and all(box["x"] + box["width"] <= PHONE for box in boxes)


def test_each_failed_claim_links_to_a_figure(visit):
    claims = visit("experiments/00_overview").locator("#what-was-not-reproduced li strong a")
    addresses = [link.get_attribute("href") for link in claims.all()]
    assert len(addresses) == 6
    for address in addresses:
        name, anchor = re.search(r"(\w+)\.html(#.+)", address).groups()
        assert visit(f"experiments/{name}").locator(f"img{anchor}").is_visible()


def test_an_old_address_leads_to_its_entry(visit):
    page = visit("api/datasets/paper")
    page.goto((SITE / "api/datasets/bio.html").as_uri() + "#fetch_bio")
    page.wait_for_url("**/api/datasets/paper.html#fetch_bio")


def test_a_tap_enlarges_a_figure(visit):
    page = visit("guides/primer", PHONE, has_touch=True)
    page.locator("main img").first.tap()
    assert page.locator("dialog img").bounding_box()["width"] > 2 * PHONE
    page.get_by_role("button", name="Close").tap()
    assert not page.locator("dialog").count()


def test_an_example_is_copied_as_code_that_runs(visit):
    page = visit("api/regression")
    page.evaluate("addEventListener('copy', (event) => (window.copied = event.target.value))")
    example = page.locator("p:has(> strong:text-is('Examples')) + div").first
    example.hover()
    example.locator("button").click()
    copied = page.evaluate("copied")
    assert "ConformalRegressor(" in copied and ">>>" not in copied
    exec(copied, {"ConformalRegressor": ConformalRegressor})


@pytest.mark.parametrize(
    "query, first",
    [
        ("ConformalRegressor.fit", r"api/regression.html#ConformalRegressor.fit$"),
        ("predict_interval", r"api/regression.html#ConformalRegressor.predict_interval$"),
        ("HTML report", r"guides/command_line.html"),
        ("LLM judge", r"guides/judges|studies/summeval|index"),
        ("sample_weight", r"guides/|api/(regression|classification|causal|population|filling)"),
        ("alpha", r"guides/|api/(regression|classification|causal|population|filling)"),
        ("benchmark", r"guides/benchmark"),
        ("Excel", r"guides/command_line"),
        ("fetch_bio", r"api/datasets/paper.html#fetch_bio$"),
        ("exchangeable", r"guides/|api/methods/|api/thresholds"),
    ],
)
def test_search_puts_the_pages_for_users_first(visit, query, first):
    page = visit("guides/primer")
    page.locator("#quarto-search button").click()
    page.locator(".aa-Input").fill(query)
    results = page.locator("a.search-result-link")
    assert re.search(first, re.sub(r"\?[^#]*", "", results.first.get_attribute("href")))
    assert not re.search(r"\\[a-z]{3}|\$", " ".join(results.all_inner_texts()))


def test_formulas_are_drawn_and_a_bad_one_is_a_fault(visit):
    page = visit("api/methods/privileged")
    assert page.locator(".math .katex").count() == page.locator(".math").count() > 20
    bad = fromstring(r'<p><span class="math inline">\alhpa</span></p>')
    assert "alhpa" in next(bad_formulas({"a.html": bad}))


def test_the_theme_follows_the_reader_and_can_be_switched(visit):
    def red_of_background():
        return int(
            page.evaluate("getComputedStyle(document.body).backgroundColor")[4:].split(",")[0]
        )

    page = visit("index", color_scheme="dark")
    assert red_of_background() < 50
    page.locator(".quarto-color-scheme-toggle").click()
    page.wait_for_function("getComputedStyle(document.body).backgroundColor.includes('255')")


LOW_CONTRAST = """() => {
  const parts = (color) => [...color.match(/[\\d.]+/g).map(Number), 1].slice(0, 4);
  const over = ([r, g, b, a], under) => [r, g, b].map((c, i) => a * c + (1 - a) * under[i]);
  const ground = (node) =>
    node ? over(parts(getComputedStyle(node).backgroundColor), ground(node.parentElement))
         : [255, 255, 255];
  const linear = (c) => (c < 10.3 ? c / 3294.6 : ((c / 255 + 0.055) / 1.055) ** 2.4);
  const light = (rgb) => rgb.reduce((s, c, i) => s + [0.2126, 0.7152, 0.0722][i] * linear(c), 0.05);
  document.querySelectorAll("details").forEach((fold) => (fold.open = true));
  const shown = [...document.querySelectorAll("body *")].filter((node) =>
    node.checkVisibility() && [...node.childNodes].some((c) => c.nodeType == 3 && c.data.trim()));
  return shown.filter((node) => {
    const under = ground(node), text = over(parts(getComputedStyle(node).color), under);
    return Math.abs(Math.log(light(text) / light(under))) < Math.log(4.5);
  }).map((node) => node.outerHTML.slice(0, 80));
}"""


@pytest.mark.parametrize("theme", ["light", "dark"])
@pytest.mark.parametrize(
    "name", ["index", "guides/quick_start", "guides/benchmark", "api/regression", "api/cli/report"]
)
def test_all_text_stands_out_from_its_ground(visit, name, theme):
    page = visit(name, color_scheme=theme)
    assert page.evaluate(LOW_CONTRAST) == []
    page.add_style_tag(content="main p { color: #777 !important }")  # too faint on either ground
    assert page.evaluate(LOW_CONTRAST)


def lies_below_the_header(page, anchor):
    page.wait_for_timeout(600)  # the scrolling is smooth
    target = page.locator(f"[id='{anchor}']")
    target = target.locator("> :first-child") if target.locator("> *").count() else target
    header = page.locator("#quarto-header").bounding_box()
    return header["y"] + header["height"] - 1 <= target.bounding_box()["y"] < 400


@pytest.mark.parametrize("width", [PHONE, DESKTOP])
def test_a_link_to_a_figure_or_a_method_lands_below_the_header(visit, width):
    page = visit("experiments/00_overview", width)
    figure = page.locator("#what-was-not-reproduced li strong a").first.evaluate("a => a.href")
    for address in [figure, (SITE / "api/population.html").as_uri() + "#Population.mean"]:
        page.goto(address)
        assert lies_below_the_header(page, address.partition("#")[2])


def test_a_phone_lists_the_methods(visit):
    page = visit("api/population", PHONE)
    page.locator("main").get_by_text("On this page").click()
    page.locator("details.contents a[href='#Population.rank']").click()
    assert lies_below_the_header(page, "Population.rank")


def test_the_benchmark_opens_with_its_figure_and_folds_its_details(visit):
    page = visit("guides/benchmark")
    assert page.locator("main img").first.bounding_box()["y"] < 400
    assert page.locator("main table:visible").count() <= 2 < page.locator("main table").count()


def test_a_page_offers_its_own_notebook_and_the_guide_to_colab(visit):
    page = visit("studies/wilms")
    address = page.get_by_role("link", name="Download the notebook").get_attribute("href")
    offered = SITE / "studies" / address.removesuffix("?")
    assert offered.name == "wilms.ipynb" and "SOURCE = " in offered.read_text("utf-8")
    page.get_by_role("link", name="How to run it on Colab").click()
    assert page.url.endswith("guides/colab.html")


@pytest.mark.parametrize(
    "path", sorted((NBS / "experiments").glob("*.ipynb")), ids=lambda p: p.stem
)
def test_the_replication_opens_with_words(path):
    page = fromstring((SITE / "experiments" / f"{path.stem}.html").read_text("utf-8"))
    assert len(page.find(".//main").text_content().partition("RUN = ")[0].split()) > 60
