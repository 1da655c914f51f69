import pytest
from lxml import etree
from werkzeug import Request, Response
from werkzeug.utils import redirect

from tests.kit.servers import Server

NOTIFY = "{urn:mace:shibboleth:2.0:sp:notify}"


@pytest.fixture
def listener():
    server = Server("127.0.3.2")
    server.heard, server.status = [], 200

    def serve(request):
        if request.method == "GET":
            server.heard.append((request.path, request.args["action"]))
            return redirect(request.args["return"])
        message = etree.fromstring(request.get_data()).find(f"{{*}}Body/{NOTIFY}LogoutNotification")
        server.heard.append((message.findtext(f"{NOTIFY}SessionID"), message.get("type")))
        return Response(status=server.status)

    yield server.start(Request.application(serve))
    server.stop()


@pytest.mark.parametrize(
    ("begun", "options", "scope", "has_browser"),
    [
        ("here", {"logout": "Local"}, "local", True),
        ("here", {"logout": "SAML2"}, "global", True),
        ("here", {"logout": "ADFS", "protocol": "wsfed"}, "global", True),
        ("there", {"soap_logout": False}, "global", True),
        ("there", {"soap_logout": False, "binding": "post"}, "global", True),
        ("there", {"protocol": "wsfed"}, "global", True),
        ("there", {}, "global", False),
    ],
)
def test_every_logout_is_notified(idp, alice, listener, begun, options, scope, has_browser):
    front = [f"{listener.url}/one", f"{listener.url}/two"]
    app = idp.add_flask_app(notify_front=front, notify_back=[listener.url], **options)
    before = alice.signs_in_to(app)
    ended = (app.session(alice)["id"], scope)

    if begun == "here":
        alice.open(app.logout_url(alice))
    else:
        assert alice.signs_out_at(idp).states[app.id] in ("confirmed", "notified")

    assert app.callbacks == [ended]
    assert listener.heard == [ended, *[("/one", "logout"), ("/two", "logout")] * has_browser]
    assert not app.is_signed_in(before)
    assert ended[0] not in before.http.cookies.values()


@pytest.mark.parametrize("failing", ["callback", "back channel"])
def test_a_notification_that_fails_stops_nothing_and_is_owned_up_to(idp, alice, listener, failing):
    app = idp.add_flask_app(notify_back=[listener.url], logout="Local")
    if failing == "callback":
        app.sp.on_logout(lambda identity, scope: 1 / 0)
    else:
        listener.status = 500

    alice.signs_in_to(app)
    assert "Partly signed out" in alice.open(app.logout_url(alice)).text
    before = alice.signs_in_to(app)
    assert alice.signs_out_at(idp).states == {app.id: "unconfirmed"}

    assert not app.is_signed_in(before)
    # The local logout, and then both sessions by SOAP and again by a visit.
    assert len(app.callbacks) == len(listener.heard) == 5
    listener.status = 200
    assert alice.submit().states[app.id] == (
        "unconfirmed" if failing == "callback" else "confirmed"
    )


@pytest.mark.parametrize("options", [{"logout": "SAML2"}, {"logout": "ADFS", "protocol": "wsfed"}])
def test_the_user_hears_of_a_failure_even_when_the_provider_has_the_last_page(idp, alice, options):
    app = idp.add_flask_app(**options)
    app.sp.on_logout(lambda identity, scope: 1 / 0)
    alice.signs_in_to(app)

    assert "Partly signed out" in alice.open(app.logout_url(alice)).text


def test_a_front_channel_that_strands_the_browser_is_tried_again(idp, alice):
    broken = idp.start_app("broken", fault="error")
    app = idp.add_flask_app(notify_front=[broken.url], soap_logout=False)
    alice.signs_in_to(app)
    assert alice.signs_out_at(idp).status == 500
    idp.clock.advance(6)
    alice.open(f"{idp.url}/idp/logout")

    assert alice.submit().status == 500
    assert idp.states()[app.id] != "confirmed"
