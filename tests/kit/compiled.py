"""Each test makes an application anew. These spare it doing the same work again."""

import functools

import jinja2
from cryptography.hazmat.primitives import serialization
from werkzeug.routing import Rule


class _Memory(dict):
    def set(self, key, value, timeout=None):
        self[key] = value


# Jinja checks each entry against the template's source, so an override is still seen.
TEMPLATES = jinja2.MemcachedBytecodeCache(_Memory())


def share_private_keys(monkeypatch):
    """Loading an RSA key checks its primes, and nearly every test has the same keys."""
    load = functools.lru_cache(maxsize=64)(serialization.load_pem_private_key)
    monkeypatch.setattr(serialization, "load_pem_private_key", load)


def share_url_builders(monkeypatch):
    """Werkzeug compiles two functions for each route, which only `url_for` calls."""
    compile_builder, built = getattr(Rule, "_compile_builder", None), {}

    def shared(rule, append_unknown=True):
        key = rule.rule, rule.subdomain, repr(rule.defaults), append_unknown
        if key not in built:
            built[key] = compile_builder(rule, append_unknown)
        return built[key]

    if compile_builder:
        monkeypatch.setattr(Rule, "_compile_builder", shared)
