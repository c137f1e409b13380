"""Text as an XML attribute. The standard library's function imports its whole HTTP client."""

_ESCAPES = str.maketrans(
    {
        "&": "&amp;",
        "<": "&lt;",
        ">": "&gt;",
        '"': "&quot;",
        "\n": "&#10;",
        "\r": "&#13;",
        "\t": "&#9;",
    }
)


def quoteattr(text: str) -> str:
    return f'"{text.translate(_ESCAPES)}"'
