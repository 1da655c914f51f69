"""docs/guides/recipes.md, read so that tests can follow it."""

import re
import shlex
from pathlib import Path

APP, IDP = "https://app.example.edu", "https://login.example.edu"

_TEXT = (Path(__file__).parents[2] / "docs" / "guides" / "recipes.md").read_text()
_SECTIONS = dict(re.findall(r"(?ms)^###? (.+?)$(.*?)(?=^###? |\Z)", _TEXT))

HEADINGS = list(_SECTIONS)


def with_addresses(text, site, idp_url):
    text = text.replace("http://127.0.0.1/", f"http://{site.host}/")
    return text.replace(APP, site.url).replace(IDP, idp_url)


def _blocks(heading, site, idp):
    text = with_addresses(_SECTIONS[heading], site, idp.url)
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```", text)


def register(heading, site, idp):
    """Run the recipe's commands."""
    scripts = (text for language, text in _blocks(heading, site, idp) if language == "sh")
    for line in "".join(scripts).replace("\\\n", "").splitlines():
        program, *words = shlex.split(line, comments=True)
        assert program == "idp"
        idp.run(
            *(site.metadata if word == "app.xml" else word for word in words), stdin=site.secret
        )


def settings_not_in_use(heading, site, idp):
    """The recipe's blocks that are not, word for word, in a file that the running app reads."""
    files = [_words(site.without_paths(text)) for text in site.written.values()]
    blocks = [text for language, text in _blocks(heading, site, idp) if language != "sh"]
    assert blocks
    return [text for text in blocks if not any(_words(text) in file for file in files)]


def _words(text):
    return f" {' '.join(text.split())} "
