"""Keeps users' text as text on terminals and in logs."""


def printable(text: str) -> str:
    """Spell out control characters, so that a name can neither forge a line nor move the cursor."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
