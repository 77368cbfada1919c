"""The page in the system's Chromium. Every test also fails on a console error, a dialog or a request."""

import random
import re
import shutil
from types import SimpleNamespace

import pages
import polars as pl
import pytest
from pages import awkward_report, hospital_report, large_report, stewardship_report

import trynext
from trynext.evidence.evidence import Evidence
from trynext.messages.display import percent
from trynext.report.page import fitted_report
from trynext.report.privacy import band

pytestmark = pytest.mark.slow

DELTAS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3)
each_report = pytest.mark.parametrize("make", [hospital_report, awkward_report, large_report, stewardship_report])

# All that the card shows, in one trip to the browser.
READ_CARD = """() => {
  const seen = (selector) => [...document.querySelectorAll(selector)].filter((one) => one.checkVisibility());
  const texts = (selector) => seen(selector).map((one) => one.textContent);
  return {
    headline: texts("#headline")[0], trail: texts("#trail li"), levels: texts("#results b"),
    chances: texts("#results .chance"), facts: texts("#facts dd"), warnings: texts("#case-warnings li"),
    thin: seen("#thin").length > 0,
  };
}"""

WAY_TO_AN_EARLY_END = """() => {
  const from = (place) => {
    const { outcomes, after } = nodeAt(place);
    if (outcomes.length && !after.length) return [data.levels[0]];
    return after.map((below, level) => [data.levels[level], ...from(below)]).find((way) => way.length > 1) ?? [];
  };
  return from(entry.roots[threshold]);
}"""


@pytest.fixture
def visit(browser, tmp_path):
    faults, contexts, path = [], [], tmp_path / "report.html"

    def visit(made, width=1100, unfolded=True, **options):
        made.save(path)
        contexts.append(browser.new_context(viewport={"width": width, "height": 800}, offline=True, **options))
        page = contexts[-1].new_page()
        page.set_default_timeout(20_000)
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda fault: faults.append(fault))
        page.on("request", lambda request: request.url == path.as_uri() or faults.append(request.url))
        page.goto(path.as_uri())
        if unfolded and options.get("java_script_enabled", True):
            page.evaluate("document.querySelectorAll('.fold').forEach((fold) => (fold.open = true))")
        return page

    yield visit
    for context in contexts:
        context.close()
    assert faults == []


def expected_card(policy, given, tried):
    advice, levels = policy.next(given=given, tried=tried), list(policy.tree(given, max_depth=0).outcomes)
    best, chances = advice.best_so_far, advice.outcomes.get(advice.treatment, {})
    if advice.action == "try":
        headline = f"Try {advice.treatment}"
    elif best.outcome == levels[0]:
        headline = "Stop: nothing has worked"
    else:
        headline = f"Stop and stay with {best.treatment}"
    # On the page, "not known" is the reader's own choice.
    warnings = [warning for warning in advice.warnings if not warning.startswith("No value is given")]
    few = f"Fewer than {5 if advice.support < 5 else 30} past subjects"
    counts = [band(count) for count in (advice.support, advice.treatment_support) if count is not None]
    counts = list(dict.fromkeys(counts))
    counts = [] if advice.action == "stop" and not advice.chance_of_better else counts
    all_thin = best is not None and 0 < len(advice.thin) == len(advice.outcomes) and best.outcome != levels[-1]
    chance = percent(min(advice.chance_of_better, 0.9999)) + "*" * all_thin
    return advice, {
        "headline": headline,
        "trail": [f"{treatment}: {level}" for treatment, level in tried.items()],
        "levels": list(chances)[::-1],
        "chances": [percent(chance) + "*" * (advice.treatment in advice.thin) for chance in chances.values()][::-1],
        "facts": ["Nothing has worked" if best.outcome == levels[0] else best.outcome, chance, *counts]
        if best
        else counts,
        "warnings": [re.sub(r"^(No|Only \d+) training subjects?", few, warning) for warning in warnings],
        "thin": all_thin or advice.treatment in advice.thin,
    }


def enter(page, level):
    page.evaluate(
        "(level) => [...document.querySelectorAll('#results b')].find((b) => b.textContent === level).click()", level
    )


def boxes(page, selector):
    return [re.sub(r"( \*)?(About as good.*)?$", "", text) for text in page.locator(selector).all_text_contents()]


def worst(levels):
    return levels[0]


def walk(page, policy, given, choose):
    """Go through a whole case, and hold every step against the library."""
    tried = {}
    while True:
        advice, card = expected_card(policy, given, tried)
        assert page.evaluate(READ_CARD) == card
        if advice.action == "stop":
            return tried
        tried[advice.treatment] = choose(list(advice.outcomes[advice.treatment]))
        enter(page, tried[advice.treatment])


def test_whole_cases_match_the_library_for_every_profile_and_delta(visit):
    page, chance, lengths = visit(hospital_report()), random.Random(0), set()
    wards = page.locator("#menus option").all_text_contents()
    assert set(wards) == {*pages.hospital_log().schema.categorical["ward"], "not known"}
    for place, delta in enumerate(DELTAS):
        policy = hospital_report().policy.with_settings(delta=delta)
        page.select_option("#threshold", index=place)
        for ward in wards:
            page.select_option("#menus select", label=ward)
            given = {} if ward == "not known" else {"ward": ward}
            lengths.add(len(walk(page, policy, given, lambda levels: chance.choices(levels, [6, 2, 1])[0])))
    assert len(lengths) >= 4


def test_a_case_can_be_clicked_through_undone_and_reset(visit):
    page, policy = visit(hospital_report()), hospital_report().policy
    given, cards, tried = {"ward": page.locator("#menus option").first.text_content()}, [], {}
    for level in "RIS":
        advice, card = expected_card(policy, given, tried)
        cards.append(card)
        tried[advice.treatment] = level
        page.get_by_role("button", name=re.compile(f"^{level} ")).click()
    assert page.inner_text("#headline") == f"Stop and stay with {advice.treatment}"
    page.click("#undo")
    assert page.evaluate(READ_CARD) == cards[2]
    page.click("#reset")
    assert page.evaluate(READ_CARD) == cards[0]
    assert page.is_disabled("#undo")


def test_a_treatment_that_failed_is_not_the_headline_of_a_stop(visit):
    page = visit(hospital_report())
    page.select_option("#menus select", label="not known")
    walk(page, hospital_report().policy, {}, worst)
    assert page.inner_text("#headline") == "Stop: nothing has worked"
    assert "stay with" not in page.inner_text("#card")


def test_the_trade_off_chooses_delta_for_the_case_and_the_protocol(visit):
    page, policy = visit(hospital_report()), hospital_report().policy
    page.select_option("#menus select", label="not known")
    page.locator("tr[data-threshold='0']").click()
    long_way, long_chart = walk(page, policy.with_settings(delta=0.01), {}, worst), page.inner_text("#chart")
    assert "at most 1% (δ)" in page.inner_text("#protocol")

    page.locator("g[data-threshold='5'] use").click()
    assert page.input_value("#threshold") == "5"
    assert page.is_checked("input[value='5']")
    assert "at most 30% (δ)" in page.inner_text("#protocol")
    assert page.inner_text("#chart") != long_chart
    assert page.is_visible("#rewound")
    page.click("#reset")
    short_way = walk(page, policy.with_settings(delta=0.3), {}, worst)
    assert len(short_way) < len(long_way)
    assert boxes(page, "#chart > ol > li > div > strong") == [f"Try {treatment}" for treatment in short_way]


def test_it_works_by_keyboard_alone(visit):
    page, policy = visit(hospital_report(), unfolded=False), hospital_report().policy.with_settings(delta=0.1)

    def tab_to(selector):
        for _ in range(40):
            page.keyboard.press("Tab")
            if page.evaluate("(selector) => document.activeElement.matches(selector)", selector):
                return
        pytest.fail(f"Tab never reaches {selector}")

    def unfold(section):
        tab_to(f".fold:has(#{section}) > summary")
        page.keyboard.press("Enter")

    unfold("case")
    tab_to("#menus select")
    page.keyboard.press("End")
    tab_to("#threshold")
    page.keyboard.press("ArrowDown")
    first, start = expected_card(policy, {}, {})
    tab_to("#results button")
    page.keyboard.press("Enter")
    assert page.evaluate(READ_CARD) == expected_card(policy, {}, {first.treatment: "S"})[1]
    assert page.evaluate("document.activeElement.id") == "headline"
    tab_to("#undo")
    page.keyboard.press("Space")
    assert page.evaluate(READ_CARD) == start
    unfold("trade-off")
    tab_to("input[name=threshold]")
    page.keyboard.press("ArrowDown")
    assert "at most 20% (δ)" in page.inner_text("#protocol")
    unfold("escalation")
    tab_to("#among-escalation")
    page.keyboard.press("ArrowDown")
    assert "ward: " in page.locator(".escalation:visible caption").text_content()


def test_users_text_stays_text(visit):
    page = visit(awkward_report())
    assert page.locator("img, u, script").count() == 2
    assert page.locator("#menus label").all_text_contents() == [pages.AWKWARD_COVARIATE]
    assert set(page.locator("#menus option").all_text_contents()) == {*pages.AWKWARD_VALUES, "not known"}
    assert set(page.locator(".escalation:visible tbody th").all_text_contents()) == set(pages.AWKWARD_TREATMENTS)
    assert pages.AWKWARD_LEVELS[-1] in " ".join(page.locator("svg text").all_text_contents())
    assert page.locator("#own-command code").text_content() == "trynext report '</code><u>.csv'"
    page.select_option("#threshold", index=0)
    page.select_option("#menus select", label=pages.AWKWARD_VALUES[1])
    given = {pages.AWKWARD_COVARIATE: pages.AWKWARD_VALUES[1]}
    tried = walk(page, awkward_report().policy.with_settings(delta=0.01), given, worst)
    assert set(tried) == set(pages.AWKWARD_TREATMENTS)
    assert {f"Try {name}" for name in tried} == set(boxes(page, "#chart strong"))


def test_typical_measurements_get_the_librarys_advice_and_rare_paths_say_where_they_end(visit):
    page = visit(large_report())
    page.select_option("#menus select", index=1)
    given = {name: float(value) for name, value in re.findall(r"(\w) = ([\d.]+)", page.inner_text("#case .numbers"))}
    assert list(given) == list("wxyz")
    assert page.text_content("#protocol .numbers") == page.text_content("#case .numbers")
    assert len(walk(page, large_report().policy, given, worst)) > 2
    page.click("#reset")
    for level in page.evaluate(WAY_TO_AN_EARLY_END):
        enter(page, level)
    assert page.inner_text("#headline") == "This page ends here"
    page.click("#undo")
    assert page.inner_text("#headline").startswith("Try ")


def test_close_calls_notes_and_withheld_advice_show_on_the_card(visit):
    rows = [("rod", "S", "S", None)] * 40 + [("rod", "R", "R", None)] * 2 + [("coccus", None, "R", "S")] * 40
    cohort = trynext.read(pl.DataFrame(rows, schema=["kind", *"abc"], orient="row"), covariates=["kind"])
    page = visit(trynext.make_report(cohort, trynext.SearchPolicy("table")))
    assert page.inner_text("#rivals") == "It is a close call. About as good: b"
    note = "Left out, with too few results among past subjects with kind 'rod': 'c'."
    assert page.inner_text("#case-notes") == page.inner_text("#protocol-notes") == note
    enter(page, "R")
    assert page.is_visible("#withheld")
    assert page.locator("#beyond:visible, #facts:visible, #rivals:visible").count() == 0
    page.select_option("#menus select", label="coccus")
    assert page.inner_text("#case-notes") == page.inner_text("#protocol-notes") != note


def test_a_rare_combination_cannot_be_chosen(visit):
    kinds = [("coli", "icu")] * 30 + [("coli", "home")] * 20 + [("aureus", "home")] * 10 + [("aureus", "icu")]
    frame = pl.DataFrame(kinds, schema=["organism", "ward"], orient="row").hstack(pages.table(61, "ab", "RS"))
    page = visit(
        trynext.make_report(trynext.read(frame, covariates=["organism", "ward"]), trynext.SearchPolicy("table"))
    )
    assert page.inner_text("#protocol-for") == "organism: coli; ward: icu"
    page.select_option("#menu-1", label="aureus")
    assert page.locator("#menu-2 option:enabled").all_text_contents() == ["home"]
    assert page.locator("#menu-2 option:checked").text_content() == "home"
    assert page.inner_text("#protocol-for") == "organism: aureus; ward: home"


def test_a_case_with_a_pair_a_late_covariate_and_a_cap_follows_the_library_at_each_quota(visit):
    page, given, headlines = visit(stewardship_report()), {"ward": "intensive care"}, set()
    for quota in (0, 1):
        policy = stewardship_report().policy.with_settings(quotas={"meropenem": quota})
        page.locator("#reserve tr[data-threshold]").nth(int(quota == 1)).click()
        assert ("at most 0% of all subjects get meropenem" in page.inner_text("#protocol")) == (quota < 1)
        page.select_option("#menus select", label=given["ward"])
        for organism in ("E. coli", "K. pneumoniae", "P. aeruginosa"):
            page.click("#reset", force=True)
            assert not page.is_visible("#late")
            known, tried = given, {}
            while (advice := policy.next(known, tried)).treatments:
                card = page.evaluate(READ_CARD)
                chances = [percent(advice.outcomes[name][level]) for name in advice.treatments for level in "SIR"]
                assert card["headline"] == f"Try {advice.treatment}"
                assert [chance.rstrip("*") for chance in card["chances"]] == chances
                for part, name in enumerate(advice.treatments):
                    tried[name] = "R"
                    page.locator("#results > div").nth(part).locator("button").last.click()
                if known is given:
                    known = given | {"organism": organism}
                    page.select_option("#late select", label=organism)
            assert page.is_visible("#capped") == advice.capped
            assert f"organism: {organism}" in page.inner_text("#protocol-for")
            headlines.add((quota, *tried, advice.capped))
    assert any(len(way) == 5 and way[-1] for way in headlines)
    assert {way[0] for way in headlines if "meropenem" in way} == {1}


def test_the_protocol_offers_the_late_covariate_and_delta_puts_the_quota_back(visit):
    page = visit(stewardship_report())
    page.select_option("#protocol .late:not(#protocol-menus) select", label="P. aeruginosa")
    assert page.inner_text("#protocol-for").startswith("organism: P. aeruginosa")
    page.select_option("#quota", label="none")
    page.select_option("#threshold", label="20%")
    assert page.locator("#quota option:checked").text_content() == "0% (this policy)"
    page.select_option("#among-pairs", label="organism: E. coli")
    assert page.locator(".pairs:visible caption").text_content() == "Among: organism: E. coli"


@each_report
def test_nothing_overflows_a_phone(visit, make):
    page = visit(make(), width=320)
    page.locator("#results button:visible").last.click()
    assert page.evaluate("document.documentElement.scrollWidth") == 320


@each_report
def test_the_protocol_prints_on_one_page(visit, make):
    page = visit(make())
    page.select_option("#threshold", index=0)
    page.evaluate("() => { window.print = () => {} }")
    for paper in ("A4", "Letter"):
        page.click("#print")
        assert len(re.findall(rb"/Type /Page\b", page.pdf(format=paper))) == 1
    page.emulate_media(media="print")
    assert page.is_visible("#finding")


def test_a_preview_without_scripts_still_shows_the_first_advice_and_the_protocol(visit):
    live, still = visit(hospital_report()), visit(hospital_report(), java_script_enabled=False)
    for part in ("#headline", "#results", "#facts", "#protocol-for", "#chart"):
        assert still.inner_text(part) == live.inner_text(part)
    assert still.is_visible(".unscripted")
    assert not live.is_visible(".unscripted")
    assert not still.is_visible("#threshold")


def test_a_case_on_measurements_follows_the_trees_ranges(visit):
    made = pages.measured_report()
    page, node, trail = visit(made), made.policy.tree(), []
    while node.action == "try":
        card = page.evaluate(READ_CARD)
        assert (card["headline"], card["levels"]) == (f"Try {node.treatment}", list(node.after)[::-1])
        assert [chance.rstrip("*") for chance in card["chances"]] == list(map(percent, node.outcomes.values()))[::-1]
        page.click("#results button[value='0']")
        worst = next(iter(node.after))
        node, trail = node.after[worst], [*trail, f"{node.treatment}: {worst}"]
    card = page.evaluate(READ_CARD)
    assert (card["headline"], card["trail"]) == ("Stop and stay with the best so far", trail)
    assert "Gap to the best" in page.inner_text("#finding") and "(the budget)" in page.inner_text("#protocol")
    assert not re.search(r", from \d", page.inner_text("#trust"))


def test_the_page_and_its_figures_follow_a_dark_theme_but_not_in_print(visit):
    page = visit(hospital_report(), color_scheme="dark")
    colours = """() => [
      getComputedStyle(document.body).backgroundColor,
      ...["path", "text"].map((tag) => getComputedStyle(document.querySelector(`figure ${tag}`)).fill),
    ]"""
    assert page.evaluate(colours) == ["rgb(20, 25, 31)", "rgb(20, 25, 31)", "rgb(227, 232, 237)"]
    page.emulate_media(media="print")
    assert page.evaluate(colours) == ["rgb(255, 255, 255)", "rgb(255, 255, 255)", "rgb(0, 0, 0)"]


def test_a_combination_on_measurements_takes_one_result(visit):
    draw = random.Random(0)
    table = pl.DataFrame({name: [draw.gauss(10, 2) for _ in range(30)] for name in "abc"})
    cohort = trynext.read(table, treatments=[*"abc"], continuous=True)
    policy = trynext.SearchPolicy(delta=0.3, together=2).fit(cohort)
    page, tree = visit(fitted_report(cohort, Evidence.of(cohort), policy, True, None, folds=2)), policy.tree()
    assert len(tree.treatments) == 2
    assert page.evaluate(READ_CARD)["levels"] == [*reversed(tree.ranges)]
    page.locator("#results button:visible").last.click()
    assert page.evaluate(READ_CARD)["trail"] == [f"The best of {tree.treatment}: {next(iter(tree.ranges))}"]


def test_the_command_on_the_page_saves_the_policy_that_was_chosen(visit, command_line):
    rows = [("S", "S")] * 120 + [("S", "R")] * 30
    pl.DataFrame(rows, schema=["a 1", "b"], orient="row").write_csv("past.csv")
    command_line("report past.csv --model table --quota 'a 1=90%' --delta 0.1 --simulated -o page.html")
    page = visit(SimpleNamespace(save=lambda path: shutil.copy("page.html", path)))
    assert not page.is_visible("#chosen")
    for menu, label, delta, share in [("#quota", "50%", 0.1, 0.5), ("#threshold", "2%", 0.02, 0.9)]:
        page.select_option(menu, label=label)
        command_line(page.inner_text("#chosen-fit"))
        saved = trynext.load("chosen.trynext")
        assert (saved.delta, saved.to_dict()["quotas"][0]["share"]) == (delta, share)
        assert page.inner_text("#headline") == f"Try {saved.next().treatment}"
    assert "saved policy are still for δ = 10%. Your choice is not saved until you run" in page.inner_text("#chosen")
    assert re.findall(r"--delta \S+", page.inner_text("#trust")) == ["--delta 0.02"]
    page.click("#unchoose")
    assert re.findall(r"--delta \S+", page.inner_text("#trust")) == ["--delta 0.1"]
    assert page.locator("#chosen:visible, #protocol-chosen:visible").count() == 0


def test_only_the_verdict_and_the_protocol_show_at_first_and_all_of_it_prints(visit):
    page, shown = visit(hospital_report(), unfolded=False), "(all) => all.map((section) => section.id)"
    assert page.locator("section:visible").evaluate_all(shown) == ["finding", "protocol"]
    page.select_option("#protocol-menus select", label="not known")
    assert page.inner_text("#protocol-for") == "ward: not known"
    sheets = [len(re.findall(rb"/Type /Page\b", one.pdf())) for one in (page, visit(hospital_report()))]
    assert sheets[0] == sheets[1] > 4
    page.click("nav a[href='#methods']")
    assert page.locator("section:visible").evaluate_all(shown) == ["finding", "protocol", "methods"]
    page.click("#copy-methods")
    methods = page.evaluate("getSelection().toString()")
    for fact in ("simulated data on 400 subjects and 6 treatments", "5-fold", "at most 5% (δ)", "were estimated"):
        assert fact in methods
