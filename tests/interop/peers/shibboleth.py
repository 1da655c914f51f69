"""Shibboleth SP. It signs every message, and on the back channel trusts signatures, not TLS."""

from xml.sax.saxutils import quoteattr

from tests.interop.peers.peer import Peer, identify_from_environment
from tests.interop.peers.site import MODULES
from tests.support.saml_xml import BINDINGS, EMAIL, PERSISTENT, TRANSIENT, UNSPECIFIED

MODULE = f"{MODULES}/mod_shib.so"

_CONFIG = """\
<SPConfig xmlns="urn:mace:shibboleth:3.0:native:sp:config"
    xmlns:conf="urn:mace:shibboleth:3.0:native:sp:config"
    xmlns:md="urn:oasis:names:tc:SAML:2.0:metadata"
    xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
  <OutOfProcess logger="{site.home}/shibd.logger"/>
  <InProcess logger="{site.home}/native.logger"/>
  <UnixListener address="{socket}"/>
  <ApplicationDefaults entityID="{site.url}/shibboleth" signing="true" encryption="{encryption}"
      requireTransportAuth="false" requireConfidentiality="false">
    <Sessions relayState="ss:mem" checkAddress="false" redirectLimit="exact" cookieProps="https">
      <SessionInitiator type="SAML2" Location="/Login" isDefault="true" entityID={idp_entity_id}
          template="bindingTemplate.html"/>
      <md:AssertionConsumerService index="1" Binding="{acs}" Location="/SAML2/ACS"/>
      <LogoutInitiator type="Chaining" Location="/Logout">
        <LogoutInitiator type="SAML2" asynchronous="{asynchronous}" outgoingBindings="{outgoing}"
            template="bindingTemplate.html"/>
        <LogoutInitiator type="Local"/>
      </LogoutInitiator>
      {logout_services}
      <md:ArtifactResolutionService index="1" Binding="{soap}" Location="/Artifact/SOAP"/>
      <Handler type="MetadataGenerator" Location="/Metadata" signing="false"/>
    </Sessions>
    <Errors supportContact="root@localhost"/>
    <MetadataProvider type="XML" validate="true" path="{idp_file}"/>
    <AttributeExtractor type="XML">
      <Attributes xmlns="urn:mace:shibboleth:2.0:attribute-map">
        <Attribute id="Shib-uid" name="urn:oid:0.9.2342.19200300.100.1.1"/>
        <Attribute id="Shib-mail" name="urn:oid:0.9.2342.19200300.100.1.3"/>
        {name_id_decoders}
      </Attributes>
    </AttributeExtractor>
    <CredentialResolver type="File" key="{site.key}" certificate="{site.certificate}"/>
  </ApplicationDefaults>
  <SecurityPolicyProvider type="XML" validate="true" path="/etc/shibboleth/security-policy.xml"/>
</SPConfig>
"""

_NAME_ID_DECODERS = "".join(
    f'<Attribute id="Shib-NameID" name="{name_format}">'
    '<AttributeDecoder xsi:type="NameIDAttributeDecoder" formatter="$Name"/></Attribute>'
    for name_format in (TRANSIENT, PERSISTENT, EMAIL, UNSPECIFIED)
)

_LOGGER = """\
log4j.rootCategory=INFO, file
log4j.category.OpenSAML.MessageDecoder=DEBUG
log4j.category.OpenSAML.MessageEncoder=DEBUG
log4j.appender.file=org.apache.log4j.FileAppender
log4j.appender.file.fileName={log}
log4j.appender.file.layout=org.apache.log4j.PatternLayout
log4j.appender.file.layout.ConversionPattern=%d %p %c: %m%n
"""

_DIRECTIVES = """\
ShibConfig {config}
<Location /whoami>
  AuthType shibboleth
  Require shibboleth
</Location>
<Location /protected>
  AuthType shibboleth
  ShibRequestSetting requireSession 1
  Require shib-session
</Location>
"""


class Shibboleth(Peer):
    metadata_path = "/Shibboleth.sso/Metadata"
    logout_path = "/Shibboleth.sso/Logout"

    def launch(
        self,
        idp_file,
        idp_entity_id,
        slo=("soap", "redirect", "post", "artifact"),
        outgoing=("redirect", "post", "artifact"),
        asynchronous=True,
        acs="post",
        encryption="conditional",
    ):
        """It lists `slo`, and sends by the first of `outgoing` that the IdP has.

        `encryption`, of the NameID in its LogoutRequest, is True, False or "conditional".
        """
        site, socket = self.site, f"{self.site.var}/shibd.sock"
        text = _CONFIG.format(
            site=site,
            socket=socket,
            idp_file=idp_file,
            idp_entity_id=quoteattr(idp_entity_id),
            logout_services="".join(map(_logout_service, slo)),
            outgoing=" ".join(BINDINGS[binding] for binding in outgoing),
            asynchronous=str(asynchronous).lower(),
            acs=BINDINGS[acs],
            encryption=str(encryption).lower(),
            soap=BINDINGS["soap"],
            name_id_decoders=_NAME_ID_DECODERS,
        )
        config = site.write("shibboleth2.xml", text)
        shibd_logger, native_logger = self._logger("shibd"), self._logger("native")
        self.write_application(identify_from_environment("Shib-NameID", "Shib-"))
        site.spawn(["shibd", "-F", "-f", "-c", config], socket, SHIBSP_LOGGING=shibd_logger)
        site.start_apache(
            _DIRECTIVES.format(config=config), {"mod_shib": MODULE}, SHIBSP_LOGGING=native_logger
        )

    def _logger(self, name):
        # Made now, or Apache's parent would make it and its children could not write to it.
        log = self.site.write(f"var/{name}.log", "")
        return str(self.site.write(f"{name}.logger", _LOGGER.format(log=log)))


def _logout_service(binding):
    return (
        f'<md:SingleLogoutService Binding="{BINDINGS[binding]}" Location="/SLO/{binding}" '
        'conf:template="bindingTemplate.html"/>'
    )
