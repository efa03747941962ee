"""What a policy or a forecaster says that it can do."""


def claims(plug_in: object, ability: str, *methods: str) -> bool:
    """Tell whether `plug_in` has the attribute `ability`, and it still speaks for `methods`.

    A class speaks for its own methods and those that it inherits. So a subclass that replaces one
    of the methods has the ability only if it says so again.
    """
    for holder in (plug_in, *type(plug_in).__mro__):
        attributes = vars(holder)
        if ability in attributes:
            return bool(getattr(plug_in, ability))
        if any(method in attributes for method in methods):
            return False
    return False
