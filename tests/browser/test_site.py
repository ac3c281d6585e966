"""The built site in a real browser. `make docs` runs this, and `make test` does not."""

import os
import re
import shutil
import tarfile
import zipfile
from pathlib import Path
from urllib.parse import quote, urlsplit

import pytest
from playwright.sync_api import sync_playwright

import grlit

ROOT = Path(__file__).parents[2]
SITE = Path(os.environ.get("GRLIT_SITE", ROOT / "_site" / "html")).resolve()
FOR_CONTRIBUTORS = r"(^|/)(machinery|runner|support)/|^contributing"
LAPTOP, PHONE = {"width": 1366, "height": 768}, {"width": 390, "height": 844}
OFFLINE = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]

# Unfolds the page, and returns what is wrong with its layout, by kind of fault.
FAULTS = r"""() => {
  document.querySelectorAll("article details").forEach((fold) => (fold.open = true));
  const faults = {"scrolls sideways": [], "broken word": [], "no hint": [], "cut off": []};
  for (const box of [document.documentElement, document.querySelector(".content")])
    if (box.scrollWidth > box.clientWidth) faults["scrolls sideways"].push(box.scrollWidth);
  for (const table of document.querySelectorAll("article table")) {
    const texts = document.createTreeWalker(table, NodeFilter.SHOW_TEXT), range = new Range();
    while (texts.nextNode())
      for (const word of texts.currentNode.data.matchAll(/\w{2,}/g)) {
        range.setStart(texts.currentNode, word.index);
        range.setEnd(texts.currentNode, word.index + word[0].length);
        const lines = new Set([...range.getClientRects()].map((piece) => piece.top));
        if (lines.size > 1) faults["broken word"].push(word[0]);
      }
  }
  for (const cell of document.querySelectorAll(".dataframe :is(td, th)"))
    if (cell.textContent.endsWith("...")) faults["cut off"].push(cell.textContent);
  const drawn = () => new Promise(requestAnimationFrame);
  return drawn().then(drawn).then(() => {
    for (const table of document.querySelectorAll("article :is(table, mjx-container)")) {
      const box = table.closest(".table-wrapper, .output") ?? table.closest("div, p");
      const hinted = getComputedStyle(box, "::before").content.includes("Scroll");
      if (hinted !== box.scrollWidth > box.clientWidth + 1)
        faults["no hint"].push(box.textContent.trim().slice(0, 30));
      const clips = getComputedStyle(table).overflowX != "visible";
      if (clips && table.scrollWidth > table.clientWidth + 1)
        faults["no hint"].push("it scrolls inside its box");
    }
    return faults;
  });
}"""


@pytest.fixture(scope="module")
def browser():
    names = [os.environ.get("GRLIT_BROWSER", "chromium"), "chromium-browser", "google-chrome"]
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("needs Chromium or Chrome: put it on the PATH, or name it in GRLIT_BROWSER")
    assert (SITE / "index.html").exists(), "Run make docs."
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=OFFLINE)


@pytest.fixture
def visit(browser):
    """Return a function that opens a page of the site on a laptop's screen."""
    page = browser.new_page(viewport=LAPTOP)

    def visit(name, query=""):
        page.goto((SITE / f"{name}.html").as_uri() + query)
        return page

    yield visit
    page.close()


@pytest.fixture(scope="module")
def faults(browser):
    """Return the faults of every page but the source listings, by screen, kind and page."""
    page, found = browser.new_page(), {}
    for path in sorted(SITE.rglob("*.html")):
        if not (name := path.relative_to(SITE).as_posix()).startswith("_"):
            page.goto(path.as_uri())
            page.evaluate("window.MathJax?.startup?.promise")
            for screen in (LAPTOP, PHONE):
                page.set_viewport_size(screen)
                for kind, cases in page.evaluate(FAULTS).items():
                    pages = found.setdefault((screen["width"], kind), {})
                    pages |= {name: cases[:3]} if cases else {}
    page.close()
    return found


@pytest.mark.parametrize("width", [LAPTOP["width"], PHONE["width"]])
@pytest.mark.parametrize("kind", ["scrolls sideways", "broken word", "no hint"])
def test_every_page_fits_the_screen(faults, width, kind):
    assert faults[width, kind] == {}


def test_no_result_table_is_cut_off(faults):
    assert faults[LAPTOP["width"], "cut off"] == {}


@pytest.mark.parametrize("screen", [LAPTOP, PHONE], ids=["laptop", "phone"])
@pytest.mark.parametrize("words", ["Python package", "pip install", grlit.__version__])
def test_the_first_screen_says_what_it_is(visit, screen, words):
    page = visit("index")
    page.set_viewport_size(screen)
    boxes = [found.bounding_box() for found in page.get_by_text(words).all()]
    assert any(
        box and box["x"] >= 0 and box["y"] + box["height"] <= screen["height"] for box in boxes
    )


def search(visit, query):
    """Return the pages that a search lists, in order."""
    page = visit("search", f"?q={quote(query)}")
    page.locator(".search-summary", has_text=re.compile("finished|did not match")).wait_for()
    links = [link.get_attribute("href") for link in page.locator("ul.search > li > a").all()]
    return [link.partition(".html")[0] for link in links]


@pytest.mark.parametrize(
    ("query", "wanted", "among"),
    [
        ("missing values", "your_table", 5),
        ("Your own table", "your_table", 1),
        ("install", "index", 3),
        ("survival", "refined/09_survival", 5),
        ("CellCleaner", "reference/grlit.CellCleaner", 1),
    ],
)
def test_a_search_finds_the_useful_page_first(visit, query, wanted, among):
    assert wanted in search(visit, query)[:among]


def test_a_search_lists_the_contributors_pages_last(visit):
    theirs = [bool(re.search(FOR_CONTRIBUTORS, name)) for name in search(visit, "table")]
    assert any(theirs) and theirs == sorted(theirs)


def test_a_search_skips_folded_code(visit):
    boston = visit("studies/02_boston")
    assert boston.get_by_text("rotation_mode").is_hidden() and "rotation_mode" in boston.content()
    assert "studies/02_boston" not in search(visit, "rotation_mode")
    assert "studies/02_boston" in search(visit, "one_run")


def test_a_copy_button_copies_code_without_its_prompts(visit):
    page = visit("reference/grlit.datasets.load_boston")
    page.context.grant_permissions(["clipboard-read"])
    page.locator("button.copybtn").first.click()
    copied = page.evaluate("navigator.clipboard.readText()")
    assert copied.splitlines() == [
        "from grlit.datasets import load_boston",
        "X, y = load_boston()",
        "X.shape, y.name",
    ]


def test_every_chapter_links_to_its_download():
    for notebook in ROOT.glob("nbs/**/*.ipynb"):
        if notebook.stem != "00_index" and ".ipynb_checkpoints" not in notebook.parts:
            page = SITE / notebook.relative_to(ROOT / "nbs").with_suffix(".html")
            link = re.search(r'<a href="([^"]+)" download>', page.read_text(encoding="utf-8"))
            assert link and (page.parent / link[1]).is_file(), page


def test_a_click_saves_the_download(visit):
    page = visit("studies/02_boston")
    with page.expect_download() as event:
        page.get_by_role("link", name="Download this notebook").click()
    with zipfile.ZipFile(event.value.path()) as archive:
        assert "02_boston/results/boston.csv.xz" in archive.namelist()


@pytest.mark.parametrize("name", [name for name in grlit.__all__ if re.match("Cell|Ref|Add", name)])
def test_what_the_user_knows_has_an_entry_and_a_format_each(visit, name):
    page = visit(f"reference/grlit.{name}")
    entries = page.locator(".field-list").first.locator("li").all_inner_texts()
    for option, form in [("missing_values", "{column"), ("bounds", "lower"), ("trusted", "list")]:
        heads = [text.partition("–")[0] for text in entries if text.startswith(f"{option} (")]
        assert len(heads) == 1 and form in heads[0], option


def test_an_estimator_links_to_its_own_source(visit):
    page = visit("reference/grlit.CellCleaner")
    page.locator("[id='grlit.CellCleaner']").get_by_text("[source]").click()
    assert page.locator("#CellCleaner").inner_text().count("class CellCleaner") == 1


def test_every_method_links_to_its_source_and_its_chapter(visit):
    for name in [name for name in grlit.__all__ if isinstance(getattr(grlit, name), type)]:
        methods = visit(f"reference/grlit.{name}").locator("dl.py.method").all()
        assert methods, name
        for method in methods:
            source = method.locator("dt > a:has(.viewcode-link)").get_attribute("href", timeout=500)
            page, _, place = source.partition("#")
            assert f'id="{place}"' in (SITE / "reference" / page).read_text(encoding="utf-8")
            assert method.locator("p:has-text('Defined in') > a").count() == 1, source


@pytest.mark.parametrize("name", ["index", "refined/terms/01_curves"])
def test_the_site_holds_what_it_says_to_install(visit, name):
    page = visit(name)
    assert page.get_by_text("pip install grlit.tar.gz").first.is_visible()
    link = page.get_by_role("link", name="grlit.tar.gz").first.get_attribute("href")
    with tarfile.open((SITE / name).parent / link) as archive:
        assert f"grlit-{grlit.__version__}/grlit/cells/cleaner.py" in archive.getnames()


def test_the_hazard_ratios_fit_a_small_laptop(visit):
    page = visit("refined/09_survival")
    page.set_viewport_size({"width": 1280, "height": 720})
    box = page.locator(".output:has(#T_ratios)")
    assert box.evaluate("box => box.scrollWidth <= box.clientWidth")


def test_a_tap_enlarges_a_figure(visit):
    page = visit("index")
    page.set_viewport_size(PHONE)
    page.locator(".cell_output img").first.click()
    page.wait_for_url("**/*.png")


def test_a_search_opens_the_section_and_quotes_its_prose(browser):
    page = browser.new_page()  # a browser fetches no excerpt from a file: address

    def serve(route):
        route.fulfill(path=SITE / urlsplit(route.request.url).path.lstrip("/"))

    page.route("**/*", serve)
    page.goto("http://localhost/search.html?q=missing+values")
    hit = page.locator("ul.search > li:has(> a[href^='your_table'])")
    assert "Leave missing values" in hit.locator(".context").inner_text()
    assert "#missing-values" in hit.locator("a").get_attribute("href")
    page.close()
