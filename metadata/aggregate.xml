<?xml version="1.0" encoding="UTF-8"?>
<!-- Two sample SPs with the usual shortcomings, which `idp metadata load` points out. -->
<EntitiesDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" Name="urn:example:campus">

  <!-- No key: users must confirm its logout requests, and its answers prove nothing. -->
  <EntityDescriptor entityID="https://payroll.example.edu/sp">
    <SPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">
      <SingleLogoutService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect"
                           Location="https://payroll.example.edu/saml/slo"/>
      <NameIDFormat>urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress</NameIDFormat>
      <AssertionConsumerService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST" index="0"
                                Location="https://payroll.example.edu/saml/acs"/>
    </SPSSODescriptor>
  </EntityDescriptor>

  <!-- No logout endpoint: only a hook can sign it out. -->
  <EntityDescriptor entityID="https://timetable.example.edu/sp">
    <SPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">
      <AssertionConsumerService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST" index="0"
                                Location="https://timetable.example.edu/saml/acs"/>
    </SPSSODescriptor>
  </EntityDescriptor>
</EntitiesDescriptor>
