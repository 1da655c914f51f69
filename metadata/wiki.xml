<?xml version="1.0" encoding="UTF-8"?>
<!-- A sample SP that can be signed out in the best way: by SOAP, with Redirect to fall back on.
     The private key of its certificate was thrown away. -->
<md:EntityDescriptor xmlns:md="urn:oasis:names:tc:SAML:2.0:metadata"
                     xmlns:ds="http://www.w3.org/2000/09/xmldsig#"
                     xmlns:mdui="urn:oasis:names:tc:SAML:metadata:ui"
                     entityID="https://wiki.example.edu/shibboleth">
  <md:SPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">
    <md:Extensions>
      <mdui:UIInfo>
        <mdui:DisplayName xml:lang="en">Campus Wiki</mdui:DisplayName>
      </mdui:UIInfo>
    </md:Extensions>
    <md:KeyDescriptor>
      <ds:KeyInfo>
        <ds:X509Data>
          <ds:X509Certificate>
            MIICwjCCAaqgAwIBAgIULTpQslvnixJXukIFzi8aROfC7fswDQYJKoZIhvcNAQELBQAwGzEZMBcG
            A1UEAwwQd2lraS5leGFtcGxlLmVkdTAeFw0yNjEyMTcwMDQ0MzZaFw0zNjEyMTUwMDQ0MzZaMBsx
            GTAXBgNVBAMMEHdpa2kuZXhhbXBsZS5lZHUwggEiMA0GCSqGSIb3DQEBAQUAA4IBDwAwggEKAoIB
            AQCgWYMuxgf5pkDJotv2EEcRx5QRdGcYC5sVKmCLNTAijqPPY0dbocGdqCB1DIna20JaMZychaIl
            TTkDXhCXfhEIGF1DEGJbwd2JnmOrnpArCt2y8N5IlAoyGJ48ISY05dMSc3BImlrzzvqcwpWJr2/E
            AabVZAOW0I2o1TTlAktMWX9ySOwa0w9LU4c7tKsWIDJWLmfAL0unJ8AmSe7Y6W0j9UrMIluy/zZU
            ofbBQJR1Uxf39ATuIWCnxnW4yydvsiaFT81Gm17XTQRBSqBPiZja7djvkYGprcxsgK8sI707iLXv
            h9PtpD1IC9RMett79bSq8UjdlqGYEjqAiKnbL4n1AgMBAAEwDQYJKoZIhvcNAQELBQADggEBACva
            Cl2I010i8t7VxwM9UNh+oZquiXJJMIMSTg5KAMJbrr8/vuWiNxXxLoZTB5nrS8afUXjXk1W8Jxo5
            oSUnS18Izlfc1jL9yge6Szn6HtSJZityzCu/gk06ioNpjq5wFrMJFO+Yoyv1+ge4bH5p8WuoE8UE
            dSTLpl/eJ4/oiA3Jkj/59wxiBZP+kIFjq/APphCTs0VrslWqck5Ye0lmWf9bagq+vUdBtYDNR6oC
            ZFSSN6yh+wdbcxFkcJ8DCDhnAilhccTPPVy2/RRG45vdmebtzpYuo4ewRU9m3lr6b+AjLrP8bwpT
            zw2WcrIPGRUC6G+OGL5AJ3PdQEqi7RHPIZc=
          </ds:X509Certificate>
        </ds:X509Data>
      </ds:KeyInfo>
    </md:KeyDescriptor>
    <md:SingleLogoutService Binding="urn:oasis:names:tc:SAML:2.0:bindings:SOAP"
                            Location="https://wiki.example.edu/Shibboleth.sso/SLO/SOAP"/>
    <md:SingleLogoutService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect"
                            Location="https://wiki.example.edu/Shibboleth.sso/SLO/Redirect"/>
    <md:AssertionConsumerService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST" index="1"
                                 Location="https://wiki.example.edu/Shibboleth.sso/SAML2/POST"/>
  </md:SPSSODescriptor>
</md:EntityDescriptor>
