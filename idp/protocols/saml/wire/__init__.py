"""SAML 2.0 messages, bindings and metadata, for either role. No state, and no Flask."""
