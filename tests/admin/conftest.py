import pytest

from tests.kit.browser import Browser


@pytest.fixture
def root(idp):
    """An administrator's browser, at the console."""
    idp.add_user("root")
    idp.run("user", "promote", "root")
    browser = Browser()
    browser.open(f"{idp.url}/idp/admin")
    assert "Overview" in browser.sign_in("root").text
    return browser


@pytest.fixture
def api(idp, root):
    token = idp.run("token", "create", "tests", "--user", "root").strip()

    def call(method, path, body=None, status=200, **query):
        headers = {"Authorization": f"Bearer {token}"}
        url = f"{idp.url}/idp/admin/api{path}"
        answer = Browser().http.request(method, url, query, json=body, headers=headers)
        assert answer.status_code == status, answer.text
        return answer.json() if answer.content else None

    call.token = token
    return call
