"""An administrator with a file of users."""

import csv
import io

from tests.kit.browser import Browser

TYPED = "open sesame"


def as_csv(*rows):
    content = io.StringIO()
    csv.writer(content).writerows(rows)
    return content.getvalue()


def imports(idp, content, *options, fails=False):
    file = idp.home.path.parent / "users.txt"
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    return idp.run("user", "import", file, *options, fails=fails)


def listed(idp):
    return {user["username"]: user for user in idp.json("user", "list")}


def can_sign_in(idp, name, password):
    browser = Browser()
    browser.open(f"{idp.url}/idp/login")
    return "You are signed in" in browser.sign_in(name, password).text
