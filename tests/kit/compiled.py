"""Each test makes an application anew. These spare it compiling the same code again."""

import jinja2
from werkzeug.routing import Rule


class _Memory(dict):
    def set(self, key, value, timeout=None):
        self[key] = value


# Jinja checks each entry against the template's source, so an override is still seen.
TEMPLATES = jinja2.MemcachedBytecodeCache(_Memory())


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
