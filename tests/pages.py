"""Clicks on the page of a study."""

from playwright.sync_api import expect


def click(page, name):
    page.get_by_role("button", name=name, exact=True).last.click()


def start_block(page, screens=("prepare", "noise"), go="Weiter", start="Starten"):
    for screen in screens:
        expect(page.locator("main")).to_have_class(screen)
        click(page, go)
    expect(page.locator("main")).to_have_class("instructions")
    click(page, start)
