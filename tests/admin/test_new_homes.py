"""Better defaults go into a new home's settings, and change no home that is already in use."""

import pytest

from tests.kit.saml_wire import BINDINGS, one

SOAP_LOGOUT = f"//md:SingleLogoutService[@Binding='{BINDINGS['soap']}']"


@pytest.fixture
def new(deploy):
    return deploy(saml_advertise_soap_logout=None)


@pytest.fixture
def older(new):
    """Its settings file says nothing of what has been added since."""
    new.stop()
    new.home.settings_file.write_text(f'base_url = "{new.url}"\n')
    new.start()
    return new


def signed_parts(app):
    signed = app.responses[-1].xml.xpath("//*[*[local-name()='Signature']]")
    return [each.tag.rpartition("}")[2] for each in signed]


def advice(idp):
    return " ".join(each["text"] for each in idp.json("doctor") if each["level"] != "ok")


def test_a_new_home_signs_the_response_too_unless_the_app_is_set_otherwise(new, alice):
    wiki, payroll = new.add_app("wiki"), new.add_app("payroll", "sign_response=false")

    alice.signs_in_to(wiki, payroll)

    assert signed_parts(wiki) == ["Response", "Assertion"]
    assert signed_parts(payroll) == ["Assertion"]
    assert new.json("app", "show", wiki.id)["settings"]["sign_response"] is True
    assert new.json("app", "show", payroll.id)["settings"]["sign_response"] is False


def test_a_new_home_does_not_list_soap_logout_but_still_takes_it(deploy, alice):
    idp = deploy(saml_advertise_soap_logout=True)
    wiki = idp.add_app("wiki")
    idp.stop()
    del idp.environment["IDP_SAML_ADVERTISE_SOAP_LOGOUT"]
    idp.start()
    before = alice.signs_in_to(wiki)

    wiki.send_soap(wiki.logout_request(by="soap"))

    assert b"/idp/slo/soap" not in idp.metadata()
    assert wiki.logout_responses[0].status == "Success"
    assert not idp.is_signed_in(before)
    assert advice(idp) == ""


def test_an_older_home_signs_and_publishes_as_it_did(older, alice):
    wiki, payroll = older.add_app("wiki"), older.add_app("payroll", "sign_response=true")

    older.run("init", "--base-url", older.url)
    alice.signs_in_to(wiki, payroll)

    assert signed_parts(wiki) == ["Assertion"]
    assert signed_parts(payroll) == ["Response", "Assertion"]
    assert one(wiki._idp, f"{SOAP_LOGOUT}/@Location") == f"{older.url}/idp/slo/soap"


def test_doctor_tells_an_older_home_what_it_could_switch_on_until_it_has_chosen(older):
    assert "saml.sign_response = true" in advice(older)
    assert "saml.advertise_soap_logout = false" in advice(older)

    with older.home.settings_file.open("a") as file:
        file.write("[saml]\nsign_response = false\n[wsfed]\nlike_adfs = false\n")
    older.environment["IDP_SAML_ADVERTISE_SOAP_LOGOUT"] = "false"

    assert advice(older) == ""
