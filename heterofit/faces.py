"""The line between what users are promised and what the packages hand each other."""

HAND_OFFS = frozenset({"data", "recipe", "view", "account"})
"""Members of public objects that lead to internal records. Any release may change them."""


class Face:
    """A public object. Completion offers only its promised members."""

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if name not in HAND_OFFS]
