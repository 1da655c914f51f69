import re
from pathlib import Path

import pytest
from babel.messages import extract, frontend, pofile

ROOT = Path(__file__).parents[2]
LANGUAGES = ROOT / "templates" / "languages"


@pytest.mark.parametrize(
    ("accepted", "language", "heading"),
    [
        ("de-CH, en;q=0.5", "de", "Anmelden"),
        ("ja, es;q=0.4, FR;q=0.8", "fr", "Se connecter"),
        ("es-419", "es", "Iniciar sesión"),
        ("de;q=0, ja", "en", "Sign in"),
        ("../;q=x", "en", "Sign in"),
    ],
)
def test_pages_follow_accept_language(idp, alice, accepted, language, heading):
    alice.headers["Accept-Language"] = accepted

    page = alice.open(f"{idp.url}/idp/login")

    assert (page.all("/html/@lang"), page.all("//h1/text()")) == ([language], [heading])
    assert bool(page.all("//footer")) == (language != "en")


def test_ui_locales_holds_through_a_sign_in_and_a_logout_and_names_stay_text(idp, alice):
    chat = idp.add_client("chat", "name=<i>%(x)s</i>")
    alice.headers["Accept-Language"] = "fr"

    assert "um zu <i>%(x)s</i> zu" in alice.open(chat.authorize_url(ui_locales="ja de-AT")).text
    assert "Passwort ist falsch" in alice.sign_in(password="wrong").text
    alice.sign_in()
    page = alice.open(chat.logout_url(ui_locales="es", post_logout_redirect_uri=None))

    assert "Ha cerrado la sesión" in page.text


@pytest.mark.parametrize("language", ["de", "fr", "es"])
def test_every_text_is_translated_with_its_placeholders(language):
    with (LANGUAGES / "extract.cfg").open() as config:
        found = extract.extract_from_dir(ROOT, *frontend.parse_mapping_cfg(config))
        wanted = {message for _, _, message, *_ in found}
    with (LANGUAGES / f"{language}.po").open("rb") as file:
        catalogue = {each.id: each.string for each in pofile.read_po(file) if each.id}

    assert catalogue.keys() == wanted
    for english, translated in catalogue.items():
        assert all(translated) if isinstance(translated, tuple) else translated
        marks = [
            sorted(re.findall(r"%\(\w+\).|<.*?>", str(each))) for each in (english, translated)
        ]
        assert marks[0] == marks[1]
