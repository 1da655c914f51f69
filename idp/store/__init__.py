"""Redis holds all state, so that any node can serve any request."""

from idp.store.connection import Store, StoreError, connect

__all__ = ["Store", "StoreError", "connect"]
