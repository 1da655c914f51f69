import pytest
from axe_playwright_python.sync_playwright import Axe

from tests.kit.browser import Browser
from tests.kit.chromium import Window
from tests.kit.totp import Phone


@pytest.mark.parametrize(("scheme", "locale"), [("light", "en"), ("dark", "de")])
def test_axe_finds_no_violation(deploy, chromium, scheme, locale):
    idp = deploy(host="localhost")
    apps = [idp.add_app("wiki"), idp.add_app("timetable", slo=()), idp.add_app("mail")]
    Browser().signs_in_to(*apps)
    idp.run("user", "promote", "alice")
    found = {}

    with Window(chromium, color_scheme=scheme, locale=locale) as window:
        page = window.page

        def examine(selector):
            page.wait_for_selector(selector)
            page.wait_for_load_state()
            results = Axe().run(page)
            found[page.url, selector] = (
                results.generate_report() if results.violations_count else ""
            )

        window.open(apps[0].protected_url)
        examine("[data-passkey]")
        window.sign_in(password="wrong")
        examine("#error")
        window.signs_in_to(*apps)
        for path in ("account", "account/password", "admin", "admin/sessions", "account/factors"):
            page.goto(f"{idp.url}/idp/{path}")
            examine("h1")
        page.fill("#code", Phone(idp).code(page.inner_text("[data-secret]").replace(" ", "")))
        page.click("[data-totp] button")
        examine(".codes")
        page.click("[data-continue]")
        examine("[data-links]")
        page.goto(f"{idp.url}/idp/logout")
        examine("[value=all]")
        apps[2].fault = "error"
        window.signs_out_from(apps[0])
        window.click("[href$='?stay=1']")
        page.wait_for_url("**?stay=1")
        examine("form[data-due]")
        window.context.clear_cookies()
        window.open(f"{idp.url}/idp/login")
        window.sign_in()
        examine("#code")

    assert {place: report for place, report in found.items() if report} == {}
