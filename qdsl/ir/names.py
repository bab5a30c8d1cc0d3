"""How names are spelled: what reading and printing must agree on."""

from string import digits

BOOLEANS = {"true": True, "TRUE": True, "false": False, "FALSE": False}


def is_bare(name: str) -> bool:
    """Whether `name`, written without backticks, reads as that column."""
    if name == "." or name in BOOLEANS or ".." in name:
        return False
    starts_like_number = name.startswith(".") and name[1] in digits
    return not starts_like_number and name.replace(".", "_").isidentifier()


def split_number(name: str) -> tuple[str, str]:
    """The prefix and the final digits: `g001` is `g` and `001`."""
    prefix = name.rstrip(digits)
    return prefix, name[len(prefix) :]


def numbered_alike(first: str, last: str) -> bool:
    """Whether both names are one prefix plus an integer, as the ends of a name range are."""
    (prefix, start), (other_prefix, stop) = split_number(first), split_number(last)
    return bool(start and stop) and prefix == other_prefix
