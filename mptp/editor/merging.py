"""Joins the page's changes to those that were made on disk meanwhile."""

from typing import Any


def merged(before: Any, after: Any, current: Any) -> Any:
    """A three-way merge: the page's change from `before` to `after`, made to `current`, which others may have changed.

    Mappings are merged key by key. Where both sides have changed the same value, the page wins.
    """
    if current == before:
        return after
    are_mappings = isinstance(current, dict) and isinstance(before, dict | None) and isinstance(after, dict | None)
    if not are_mappings:
        return after
    old = before or {}
    new = after or {}
    deleted = old.keys() - new.keys()
    result = {key: value for key, value in current.items() if key not in deleted}
    for key, value in new.items():
        if value != old.get(key):
            result[key] = merged(old.get(key), value, current.get(key))
    return result or after  # the page says whether an empty section is left out
