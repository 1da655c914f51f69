import json
from urllib.parse import quote

from openapi_spec_validator import validate

from tests.kit.browser import PASSWORD, Browser
from tests.kit.federation import aggregate, entity


def test_the_openapi_document_is_valid_and_has_every_route(idp, api):
    document = api("GET", "/openapi.json")

    validate(document)
    served = [rule for rule in idp.server.app.url_map.iter_rules() if "/admin/api/" in rule.rule]
    assert sum(map(len, document["paths"].values())) == len(served) - 1


def test_an_app_is_loaded_set_and_removed(idp, alice, api):
    wiki = idp.start_app("wiki")
    path = f"/apps/{quote(wiki.id, safe='')}"
    assert api("POST", "/metadata", {"xml": wiki.metadata(), "dry_run": True})["added"]
    api("GET", path, status=404)

    api("POST", "/metadata", {"xml": wiki.metadata()})
    shown = api("PATCH", path, {"set": {"release": ["salary"], "sign_response": True}})

    assert shown["overrides"] == {"release": ["salary"], "sign_response": True}
    alice.signs_in_to(wiki)
    assert wiki.responses[0].attributes == {"salary": ["1"]}
    assert "name_id" in api("PATCH", path, {"set": {"name_id": 1}}, status=400)["cause"]
    api("DELETE", path, status=204)
    assert Browser().open(wiki.protected_url).status == 400


def test_users_sessions_and_logouts_and_the_record_of_it_all(idp, api, audit_log):
    wiki = idp.add_app("wiki", slo=("soap",), answer_status=("Responder",))
    api("POST", "/users", {"username": "b/ob", "password": PASSWORD})
    before = Browser().signs_in_to(wiki, username="b/ob")
    (session,) = api("GET", "/sessions", q="WIKI")["items"]

    assert api("POST", "/logouts", {"user": "b/ob"})["states"] == {"failed": 1}
    assert api("GET", "/logouts", incomplete="true")["items"][0]["id"] == session["id"]
    wiki.answer_status = None
    assert api("POST", f"/logouts/{session['id']}/retry")["complete"]
    assert not wiki.is_signed_in(before)
    assert api("GET", "/statistics")[0]["signed_out"] == 1

    api("PATCH", "/users/b%2Fob", {"disabled": True, "password": "short"}, status=400)
    assert not api("GET", "/users/b%2Fob")["disabled"]
    api("PATCH", "/users/b%2Fob", {"password": "another long secret"})
    api("DELETE", "/users/b%2Fob")
    changes = api("GET", "/changes", q="token tests")["items"]
    assert [change["action"] for change in reversed(changes)] == [
        "user.add", "logout.user", "logout.retry", "user.update", "user.remove",
    ]  # fmt: skip
    assert sum(line.get("actor") == "root (token tests)" for line in audit_log) == 5
    for secret in (api.token, PASSWORD, "another long secret"):
        assert secret not in json.dumps([audit_log, changes])


def test_lists_are_paged_and_searched(api):
    api("POST", "/metadata", {"xml": aggregate(*(entity(f"sp{n:03}") for n in range(120)))})

    pages = [api("GET", "/apps", page=number) for number in (1, 2, 3)]

    assert [(len(p["items"]), p["has_more"]) for p in pages] == [
        (50, True),
        (50, True),
        (20, False),
    ]
    assert len({app["id"] for page in pages for app in page["items"]}) == 120
    assert len(api("GET", "/apps", q="SP11")["items"]) == 10


def test_bad_input_is_refused_by_its_cause(api):
    cas = {"protocol": "cas", "id": "c", "services": ["https://c.example.edu/"]}
    for method, path, body, query, cause in [
        ("GET", "/apps", None, {"page": "x"}, "Bad page"),
        ("GET", "/apps", None, {"size": 10**6}, "size 1 to 500"),
        ("POST", "/users", None, {}, "Bad body"),
        ("POST", "/users", {"username": "\ud800", "password": PASSWORD}, {}, "Bad body"),
        ("POST", "/users", {"username": "x", "password": PASSWORD, "role": 1}, {}, "role"),
        ("POST", "/logouts", {"user": "alice", "all": True}, {}, "one of"),
        ("POST", "/metadata", {"xml": "<html>"}, {}, "web page"),
        ("POST", "/apps", cas | {"services": ["ftp://c"]}, {}, "cannot be used"),
    ]:
        assert cause in api(method, path, body, 400, **query)["cause"]
    assert "8 MB" in api("POST", "/metadata", {"xml": " " * 9_000_000}, 413)["cause"]
    assert api("POST", "/apps", cas)["services"] == cas["services"]
