"""Lua scripts: the steps that the store must take atomically."""
