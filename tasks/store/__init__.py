"""The store, and every format that is kept in it."""

from tasks.store.objects import FORMAT, Store, open_store

__all__ = ["FORMAT", "Store", "open_store"]
