"""Safe parsing, XML Signature and XML Encryption, shared by the protocols that use XML."""
