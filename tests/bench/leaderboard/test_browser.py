"""The built page in headless Chromium. Every test also fails on a console error or a request."""

import csv
import functools
import http.server
import json
import os
import re
import shlex
import shutil
import threading
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import pvbess_agents
from factories import make_site
from pvbess_bench import evaluate
from pvbess_bench.leaderboard.competitor import Competitor
from pvbess_bench.leaderboard.ranking import rank
from pvbess_bench.leaderboard.submit import submit
from pvbess_bench.leaderboard.verify import replay_entries, reproduce
from pvbess_bench.page.build import write_page, write_results_page

DOCS = Path(__file__).parents[3] / "docs/leaderboard.md"
TASKS = ["hotel", "hotel-demand"]
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found)


@pytest.fixture
def visit(browser):
    context, faults, opened = browser.new_context(), [], set()

    def only_the_page(route):
        if route.request.url in opened:
            route.continue_()
        else:
            faults.append(f"requested {route.request.url}")
            route.abort()

    def open_page(index, fragment="", width=1280, scheme="light"):
        address = index if isinstance(index, str) else index.resolve().as_uri()
        opened.add(address)
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 900})
        page.emulate_media(color_scheme=scheme)
        page.goto(address + fragment)
        settle(page)
        return page

    context.route("**/*", only_the_page)
    context.on("console", lambda message: faults.append(message.text))
    context.on("weberror", lambda error: faults.append(str(error.error)))
    yield open_page
    context.close()
    assert faults == []


@pytest.fixture(scope="module")
def index(tmp_path_factory, weights, hostile):
    home = tmp_path_factory.mktemp("board")
    for name in ("idle", "self-consumption", "periodic-mdp"):
        submit([name], {}, tasks=TASKS, out=home / name)
    seeds = [str(weights(seed, f"{task}-v0")) for task in TASKS for seed in (0, 1)]
    submit(seeds, {"name": "Net", "author": "A"}, out=home / "net")
    submit(seeds[:1], {"name": "Hotel only", "author": "A"}, out=home / "one")
    submit(seeds[::2], hostile, actions_only=True, out=home / "hostile")
    verdicts = replay_entries(sorted(home.iterdir()))
    reproduce(verdicts, quick=True)
    verdicts.raise_refusals()
    return write_page(verdicts.rankings(), home / "site")


def settle(page):
    expect(page.locator("#viewer")).to_have_attribute("aria-busy", "false")


def names(page, group="ranked"):
    return page.locator(f".ranking:visible tbody.{group} .name").all_inner_texts()


def heading(page, label):
    return page.locator(".ranking:visible thead th", has_text=label).first


def choose(page, **labels):
    for name, label in labels.items():
        page.select_option(f"#{name}", label=label)
        settle(page)


def readouts(page):
    return [float(text.replace(",", "")) for text in page.locator(".legend b").all_inner_texts()]


def test_the_documented_commands_take_a_trained_agent_to_a_reproduced_row(pvbess, visit, originals):
    shutil.copytree(originals / "builtin", "benchmarks/leaderboard/self-consumption")
    pvbess_agents.train("ppo", "homes", out="runs/ppo", steps=2000)
    commands = re.search(r"```sh\n(.*?)```", DOCS.read_text("utf-8"), re.DOTALL)[1].splitlines()
    assert len(commands) == 3
    for command in commands:
        done = pvbess(*shlex.split(command)[1:])
        assert done.status == 0, done.err
    page = visit(Path("site/index.html"), "#task=homes-v0")
    row = page.locator(".ranking:visible tbody.ranked tr", has_text="My PPO")
    expect(row.locator(".badge")).to_have_text("reproduced")
    expect(row.locator(".score strong")).to_have_text(f"{evaluate('runs/ppo', 'homes').score:.3f}")


def test_the_table_shows_the_figures_of_the_download(visit, index):
    page = visit(index, "#task=hotel-demand-v0")
    rows = json.loads(index.with_name("results.json").read_text())["rows"]
    net = next(r for r in rows if (r["task"], r["agent"]) == ("hotel-demand-v0", "Net"))
    cells = page.locator(".ranking:visible tbody.ranked tr", has_text="Net").locator("td")
    shown = [" ".join(text.split()) for text in cells.all_inner_texts()]
    assert shown[:8] == [
        f"={net['shared_rank']}" if net["shared_rank"] else str(net["rank"]),
        f"{net['score']:.3f} {net['score_low']:.3f} to {net['score_high']:.3f}",
        "",
        f"{net['validation_score']:.3f}",
        f"{net['bill']:,.2f}",
        f"{net['gap_to_oracle']:.1%}",
        f"{net['chance_of_beating_periodic_mdp']:.0%}",
        "2",
    ]
    assert shown[-1] == "2.5 min"
    expect(page.get_by_text("4 episodes are too few").locator("visible=true")).to_be_visible()
    expect(page.get_by_text("Training data is declared, not proven")).to_be_visible()


def test_sorting_is_by_value_and_keeps_the_groups_apart(visit, index):
    page = visit(index, "#task=hotel-v0")
    by_score = names(page)
    assert (by_score[0], by_score[-1]) == ("self-consumption", "idle")
    heading(page, "Score").click()
    assert names(page) == by_score[::-1]
    heading(page, "Bill").click()  # as text, idle's 101,878 would come before 89,000
    assert names(page) == by_score
    expect(heading(page, "Bill")).to_have_attribute("aria-sort", "ascending")
    assert page.locator(".ranking:visible [aria-sort]").count() == 1
    heading(page, "Agent").click()
    assert names(page) == sorted(by_score, key=str.casefold)
    for _ in range(2):
        heading(page, "Beats").click()
        assert names(page)[-1] == "periodic-mdp"  # it has no value there
    assert names(page, "reference") == ["oracle"]
    assert len(names(page, "self-reported")) == 1


def test_the_week_viewer_shows_the_traces(visit, index):
    page = visit(index)
    choose(page, site="hotel-demand-v0: hotel", week="8 – 14 Jun 2017")
    choose(page, first="self-consumption", second="oracle")
    first, second = (
        evaluate(name, "hotel-demand").trace.set_index("time").loc["2017-06-08":"2017-06-14"]
        for name in ("self-consumption", "oracle")
    )
    costs = first["cost"].sum(), second["cost"].sum()
    expect(page.locator("#verdict")).to_contain_text("{:,.2f} against {:,.2f}".format(*costs))
    assert page.locator("#chart .series").count() == 9

    page.focus("#chart")
    for key in ("Home", "PageUp", *["ArrowRight"] * 15):
        page.keyboard.press(key)
    expect(page.locator(".moment")).to_have_text("Values at Fri 9 Jun, 15:00")
    a, b = first.iloc[39], second.iloc[39]
    load, pv, buy, sell, *agents, saving = readouts(page)
    expected = a.load_kwh, a.pv_kwh, a.stored_kwh, b.stored_kwh, a.grid_kwh, b.grid_kwh
    assert [load, pv, *agents] == pytest.approx(expected, abs=0.7)
    tariff = evaluate("idle", "hotel-demand").source.sites[0].tariff
    assert (buy, sell) == pytest.approx((tariff.buy_per_kwh.max(), 0), abs=0.001)
    assert saving == pytest.approx((second["cost"] - first["cost"])[:40].sum(), abs=2)


def test_the_week_buttons_and_the_tabs_move_the_viewer(visit, index):
    page = visit(index)
    week = page.locator("#week option:checked")
    for _ in range(2):
        page.click("#earlier", force=True)
    expect(week).to_have_text("1 – 7 Mar 2017")
    page.click("#later")
    expect(week).to_have_text("8 – 14 Mar 2017")
    choose(page, first="oracle", second="idle")
    page.get_by_role("tab", name="hotel-demand-v0").click()
    settle(page)
    expect(page.locator("#site option:checked")).to_have_text("hotel-demand-v0: hotel")
    page.click("#widest")
    oracle, idle = (evaluate(name, "hotel-demand").trace for name in ("oracle", "idle"))
    time = idle["time"].dt
    savings = (idle["cost"] - oracle["cost"]).groupby([time.month, (time.day - 1) // 7]).sum()
    expect(page.locator("#verdict")).to_contain_text(f"oracle costs {savings.max():,.2f} less")


def test_everything_works_from_the_keyboard(visit, index):
    page = visit(index)

    def tab_to(selector):
        for _ in range(60):
            page.keyboard.press("Tab")
            if page.evaluate("s => document.activeElement.matches(s)", selector):
                return
        pytest.fail(f"Tab never reaches {selector}")

    assert names(page, "incomplete") == ["Hotel only"]
    tab_to("[role=tab]")
    page.keyboard.press("ArrowRight")
    expect(page.get_by_role("tab", selected=True)).to_have_text("hotel-v0")
    assert page.url.endswith("#task=hotel-v0")
    tab_to("th.score button")
    page.keyboard.press("Enter")
    assert names(page)[0] == "idle"
    assert page.evaluate("getComputedStyle(document.activeElement).outlineStyle") == "solid"
    tab_to("#week")
    page.keyboard.press("ArrowDown")
    settle(page)
    tab_to("#chart")
    page.keyboard.press("End")
    spoken = re.compile(r"Tue 21 Mar, 23:00\. Load and PV")
    expect(page.locator("#chart")).to_have_attribute("aria-valuetext", spoken)
    tab_to("summary")
    page.keyboard.press("Enter")
    expect(page.locator("details[open]")).to_contain_text("Declared training data")


def test_submitted_text_stays_text(visit, index, hostile):
    page = visit(index)
    shown = hostile["name"].replace("\x1b", r"\x1b").replace("\u202e", r"\u202e")
    assert names(page, "self-reported") == [shown]
    choose(page, first=shown)
    expect(page.locator("#verdict")).to_contain_text(shown)
    page.locator(".ranking:visible tbody.self-reported small").first.hover()
    page.locator(".ranking:visible tbody.self-reported .name").click()
    details = page.locator("details[open]")
    for text in ("<script>window.ran=1</script>", '" onmouseover="', "-2+3<!--", "<b>1</b>"):
        expect(details).to_contain_text(text)
    expect(details.locator("a")).to_have_attribute("href", hostile["link"])
    assert page.locator("img, [onmouseover], [onload], details b").count() == 0
    assert page.locator("script").count() == 2
    assert page.evaluate("window.ran") is None


def test_the_results_download_from_a_page_that_was_copied_alone(visit, index):
    page = visit(Path(shutil.copy(index, "copy.html")))
    for kind in ("CSV", "JSON"):
        with page.expect_download() as download:
            page.get_by_role("link", name=f"Download {kind}").click()
        beside = index.with_name(download.value.suggested_filename)
        assert Path(download.value.path()).read_bytes() == beside.read_bytes()


def test_the_page_works_from_a_folder_on_a_web_server(visit, index):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=index.parents[1])
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            page = visit(f"http://127.0.0.1:{server.server_port}/site/")
        finally:
            server.shutdown()
    assert page.locator("#chart .series").count() == 9
    expect(page.get_by_role("link", name="Download CSV")).to_have_attribute("href", "results.csv")


@pytest.mark.parametrize(("width", "scheme"), [(340, "dark"), (1280, "light")])
def test_the_page_fits_the_screen_and_follows_the_color_scheme(visit, index, width, scheme):
    page = visit(index, width=width, scheme=scheme)
    page.evaluate("document.querySelectorAll('details').forEach((each) => (each.open = true))")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    expect(page.locator(".ranking:visible .sideways")).to_be_visible(visible=width < 1000)
    red = int(re.search(r"\d+", page.evaluate("getComputedStyle(document.body).background"))[0])
    assert (red < 50) == (scheme == "dark")


def test_bench_writes_the_same_page(pvbess, visit):
    assert pvbess("bench", "hotel", "--agent=idle", "--agent=rs", "--out=run").status == 0
    assert names(visit(Path("run/index.html"))) == ["rs", "idle"]
    with Path("run/results.csv").open() as table:
        assert [row["agent"] for row in csv.DictReader(table)] == ["rs", "idle"]


def test_a_short_site_of_quarter_hours_with_nothing_to_save_still_has_its_page(visit):
    site = make_site(np.full(100, 0.5), step_minutes=15, name="</script><b>flat")
    page = visit(write_results_page([evaluate("idle", site, "all")], Path("run")))
    expect(page.locator(".caution")).to_contain_text("Even the oracle saves nothing")
    expect(page.locator("#site option")).to_have_text("</script><b>flat")
    expect(page.locator("#week option")).to_have_text("1 – 2 Jan 2024")
    assert readouts(page)[:3] == [2, 0, 0.2]


@pytest.fixture(scope="module")
def both_suites():
    tasks, agents = ("homes", "hotel", "sydney", "cambridge"), ("self-consumption", "peak-shaving")
    results = {name: tuple(evaluate(name, t, "validation") for t in tasks) for name in agents}
    twin = Competitor("twin", results["self-consumption"], memorised={"sydney-v0": "Its <b>lead"})
    return rank([*(Competitor(*each) for each in results.items()), twin])


def test_the_field_suite_comes_first_and_each_suite_has_its_own_mean(visit, both_suites):
    page = visit(write_page(both_suites, Path("run")))
    assert page.get_by_role("tab").all_inner_texts() == [
        *("Field suite", "sydney-v0", "cambridge-v0"),
        *("Classic suite", "hotel-v0", "homes-v0"),
    ]
    mean = np.mean(
        [evaluate("self-consumption", t, "validation").score for t in ("sydney", "cambridge")]
    )
    expect(page.locator(".ranking:visible .score strong").first).to_have_text(f"{mean:.3f}")
    assert names(page, "memorised") == ["twin"]
    expect(page.locator(".ranking:visible .caution")).to_have_text("twin on sydney-v0: Its <b>lead")
    page.get_by_role("tab", name="homes-v0").click()
    assert page.locator(".ranking:visible td.rank").all_inner_texts() == ["=1", "=1", "3"]


def test_the_plot_has_a_dot_at_each_sites_score(visit, both_suites):
    page = visit(write_page(both_suites, Path("run")), "#task=homes-v0")
    idle, oracle, ours = (
        evaluate(name, "homes", "validation").trace.groupby("site", sort=False)["cost"].sum()
        for name in ("idle", "oracle", "self-consumption")
    )
    dots = page.locator(".ranking:visible .spread .track").first.locator(".site").all()
    scores = (idle - ours) / (idle - oracle)
    assert [dot.get_attribute("title") for dot in dots] == [
        f"{s}: {v:.3f}" for s, v in scores.items()
    ]
    assert np.corrcoef([dot.bounding_box()["x"] for dot in dots], scores)[0, 1] > 0.999


def test_a_page_of_private_sites_has_neither_their_series_nor_their_names(browser, both_suites):
    index = write_page(both_suites, Path("run"), series=False)
    assert not re.search(r"home-1|sydney-\d|\"block\"", index.read_text("utf-8"))
    page, faults = browser.new_page(), []
    page.on("pageerror", faults.append)
    page.goto(index.resolve().as_uri())
    page.get_by_role("tab", name="homes-v0").click()
    assert (len(names(page)), page.locator("#weeks").count(), faults) == (3, 0, [])
