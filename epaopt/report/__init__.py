"""Internal. From findings to what people and scripts read: text, JSON, tables and pages."""

FORMAT_VERSION = 1  # of every object that `--json` prints


def printable(text: str) -> str:
    """An ID must not steer the terminal."""
    return "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in text)
