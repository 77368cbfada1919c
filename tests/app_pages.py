"""What a user does on the app's page."""

from playwright.sync_api import expect

import trynext

PATIENCE = 240_000  # milliseconds, since a first run compiles

DROP = """([name, bytes]) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
  document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
}"""


def let_fall(page, path):
    page.evaluate(DROP, [path.name, list(path.read_bytes())])


def drop(page, path):
    let_fall(page, path)
    expect(page.locator("#file-name")).to_have_text(path.name)
    expect(page.locator("#opened")).to_be_visible()


def confirm(page, levels):
    expect(page.locator("#opened")).to_have_attribute("aria-busy", "false")
    assert page.locator(".level b").all_text_contents() == levels
    page.check("#confirm")


def made(page):
    """The downloaded policy, once the work has ended."""
    expect(page.locator("#step-report")).to_be_visible()
    expect(page.locator("#running")).to_be_hidden()
    assert page.is_visible("#made"), page.text_content("#job-problem")
    with page.expect_download() as download:
        page.press("#download-policy", "Enter")
    return trynext.load(download.value.path())


def shown_advice(page):
    expect(page.locator("#card")).to_have_attribute("aria-busy", "false")
    return " ".join([page.text_content("#headline") + ".", *page.locator("#lead p").all_text_contents()])


def worded(advice):
    return " ".join(str(advice).partition("\n\n")[0].splitlines())
