"""Loads a generated, signed aggregate with `idp metadata load` and with pysaml2's MetadataStore."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks import markdown
from benchmarks.machine import circumstances
from idp.config.home import Home
from idp.crypto.keys import KeyPair
from idp.crypto.xmlsecurity import signatures
from idp.crypto.xmlsecurity.parsing import parse, serialise

ENTITIES = 10_000
ROUNDS = 5

_BINDING = "urn:oasis:names:tc:SAML:2.0:bindings"
_ENTITY = f"""
<md:EntityDescriptor entityID="https://sp{{n}}.example.edu/shibboleth">
<md:SPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">
<md:Extensions><ui:UIInfo><ui:DisplayName xml:lang="en">Service {{n}}</ui:DisplayName>
<ui:Description xml:lang="en">One of many services in a generated federation.</ui:Description>
</ui:UIInfo></md:Extensions>
<md:KeyDescriptor><ds:KeyInfo><ds:X509Data><ds:X509Certificate>{{certificate}}</ds:X509Certificate>
</ds:X509Data></ds:KeyInfo></md:KeyDescriptor>
<md:SingleLogoutService Binding="{_BINDING}:SOAP" Location="{{url}}/SLO/SOAP"/>
<md:SingleLogoutService Binding="{_BINDING}:HTTP-Redirect" Location="{{url}}/SLO/Redirect"/>
<md:SingleLogoutService Binding="{_BINDING}:HTTP-POST" Location="{{url}}/SLO/POST"/>
<md:AssertionConsumerService Binding="{_BINDING}:HTTP-POST" Location="{{url}}/POST" index="1"/>
<md:AssertionConsumerService Binding="{_BINDING}:HTTP-Artifact" Location="{{url}}/Art" index="2"/>
<md:AttributeConsumingService index="1"><md:ServiceName xml:lang="en">Service {{n}}</md:ServiceName>
<md:RequestedAttribute Name="urn:oid:0.9.2342.19200300.100.1.3" isRequired="true"/>
</md:AttributeConsumingService></md:SPSSODescriptor>
<md:Organization><md:OrganizationName xml:lang="en">Example</md:OrganizationName>
<md:OrganizationDisplayName xml:lang="en">Example</md:OrganizationDisplayName>
<md:OrganizationURL xml:lang="en">https://example.edu/</md:OrganizationURL></md:Organization>
<md:ContactPerson contactType="technical"><md:EmailAddress>mailto:sp{{n}}@example.edu
</md:EmailAddress></md:ContactPerson></md:EntityDescriptor>"""

# Each is timed from the end of its imports.
_TIMED = """
import sys, time
{imports}
started = time.monotonic()
{load}
print(time.monotonic() - started)
"""
_LASTCALL = _TIMED.format(
    imports="import idp.admin, saml2.attributemaps\nfrom idp.cli import cli",
    load="cli(sys.argv[1:], standalone_mode=False)",
)
# It is given no certificate, so it is spared the signature check, and it stores nothing.
_PYSAML2 = _TIMED.format(
    imports="from saml2 import attribute_converter, config, mdstore",
    load="""settings = config.Config()
settings.crypto_backend = "XMLSecurity"  # which looks for no xmlsec1 program
store = mdstore.MetadataStore(attribute_converter.ac_factory(), settings)
store.load("local", sys.argv[1])
print(len(store.keys()))""",
)


def aggregate(count: int, signer: KeyPair) -> bytes:
    def entity(n: int) -> str:
        # Each certificate differs, in its own signature, so that no cache helps.
        whole = signer.certificate_base64
        certificate = f"{whole[:-20]}{n:08}{whole[-12:]}"
        url = f"https://sp{n}.example.edu/Shibboleth.sso"
        return _ENTITY.format(n=n, certificate=certificate, url=url)

    root = parse(
        '<md:EntitiesDescriptor ID="_all" xmlns:md="urn:oasis:names:tc:SAML:2.0:metadata" '
        f'xmlns:ui="urn:oasis:names:tc:SAML:metadata:ui" xmlns:ds="{signatures.DS[1:-1]}">'
        f"{''.join(map(entity, range(count)))}</md:EntitiesDescriptor>".encode()
    )
    signatures.sign_anew(root, signer, position=0)
    return serialise(root)


def _run(arguments: list[object], expected: str) -> tuple[float, float]:
    """The seconds that it reports, and the peak resident megabytes."""
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen(
            [sys.executable, *map(str, arguments)], stdout=output, stderr=output
        )
        _, status, usage = os.wait4(process.pid, 0)
        output.seek(0)
        if expected not in (printed := output.read()) or status:
            sys.exit(f"Not every entity was loaded:\n{printed[-2000:]}")
    return float(printed.split()[-1]), usage.ru_maxrss / 1024


def _generate(folder: Path) -> None:
    signer = KeyPair.generate("federation")
    (folder / "signer.pem").write_bytes(signer.certificate_pem)
    (folder / "all.xml").write_bytes(aggregate(ENTITIES, signer))


def main(*, write_docs: bool) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # In another process, since a child's peak memory starts from its parent's.
        subprocess.run([sys.executable, "-m", __spec__.name, "--generate", name], check=True)
        file, ours, theirs = folder / "all.xml", [], []
        for number in range(ROUNDS):
            home = Home(folder / f"home{number}")
            home.initialise("http://127.0.0.1")
            load = ["metadata", "load", file, "--certificate", folder / "signer.pem"]
            ours.append(_run(["-c", _LASTCALL, "--home", home.path, *load], f"{ENTITIES} added"))
            theirs.append(_run(["-W", "ignore", "-c", _PYSAML2, file], str(ENTITIES)))
        size = f"{ENTITIES:,} entities, {file.stat().st_size / 1e6:.0f} MB"
    times = [statistics.median(seconds for seconds, _ in runs) for runs in (ours, theirs)]
    rows = [
        [label, f"{seconds:.2f} s", f"{max(peak for _, peak in runs):.0f} MB"]
        for label, runs, seconds in zip(["Lastcall", "pysaml2"], [ours, theirs], times, strict=True)
    ]
    where = circumstances(folder, with_peer=False)
    table = markdown.table([size, f"Median of {ROUNDS}", "Peak memory"], rows)
    print(text := f"{where}\n\n{table}\n\nLastcall is {times[1] / times[0]:.1f} times as fast.")
    if write_docs:
        markdown.rewrite(markdown.DOCS / "benchmark.md", "metadata", text)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write-docs", action="store_true", help="put the figures into docs/")
    parser.add_argument("--generate", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    _generate(options.generate) if options.generate else main(write_docs=options.write_docs)
