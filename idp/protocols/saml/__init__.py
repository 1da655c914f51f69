"""SAML 2.0: Web Browser SSO and Single Logout in the identity provider's role."""
