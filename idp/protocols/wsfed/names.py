"""The URIs by which WS-Federation names things."""

FED = "http://docs.oasis-open.org/wsfed/federation/200706"
# Shibboleth's name for both the protocol and its binding.
SECEXT = "http://schemas.xmlsoap.org/ws/2003/07/secext"
