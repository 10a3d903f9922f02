"""What would break a program that relied on recorded facts. Additions break nothing."""

_BY_POSITION = ("positional_only", "positional_or_keyword", "var_positional")
_STARRED = ("var_positional", "var_keyword")


def breaks(recorded, present):
    """One line for each recorded fact that no longer holds."""
    found = []
    for name, fact in recorded.items():
        if name not in present:
            found.append(f"{name} is gone")
            continue
        for aspect, old in fact.items():
            if aspect not in present[name]:
                found.append(f"{name}: has no {aspect} any more")
                continue
            reasons = _RULES.get(aspect, _equal)(old, present[name][aspect])
            found += [f"{name}: {aspect}: {reason}" for reason in reasons]
    return found


def _equal(old, new):
    return [] if old == new else [f"was {old}, is {new}"]


def _kept(old, new):
    return [f"lost {item}" for item in old if item not in new]


def _kept_in_order(old, new):
    return _kept(old, new) or _equal(old, [item for item in new if item in old])


def _choices(old, new):
    """None allows every value."""
    if new is None:
        return []
    return [f"now only {new}"] if old is None else _kept(old, new)


def _required(old, new):
    """Each entry lists the spellings of one argument."""
    before = {word for words in old for word in words}
    return [f"now needs {words[0]}" for words in new if before.isdisjoint(words)]


def _signature(old, new):
    found, matched = [], set()
    for position, (name, kind, default) in enumerate(old):
        if kind in _STARRED:  # callers never write these names
            candidates = [i for i, entry in enumerate(new) if entry[1] == kind]
        elif kind == "positional_only":
            candidates = [position] if position < len(new) else []
        else:
            candidates = [i for i, entry in enumerate(new) if entry[0] == name]
        if not candidates:
            found.append(f"lost {name}")
            continue
        matched.add(place := candidates[0])
        _, new_kind, new_default = new[place]
        if new_kind not in (kind, "positional_or_keyword"):
            found.append(f"{name} was {kind}, is {new_kind}")
        elif kind in _BY_POSITION and place != position:
            found.append(f"{name} has moved")
        if default is not None and new_default != default:
            now = "required" if new_default is None else new_default
            found.append(f"{name} was {default} by default, is {now}")
    return found + [
        f"now needs {name}"
        for place, (name, kind, default) in enumerate(new)
        if place not in matched and default is None and kind not in _STARRED
    ]


_RULES = {
    "bases": _kept,
    "choices": _choices,
    "columns": _kept_in_order,
    "keys": _kept,
    "required": _required,
    "signature": _signature,
    "supports": _kept,
}
