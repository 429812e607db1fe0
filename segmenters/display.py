"""Times, names and tables as people read them, in a repr, a notebook or a picture."""

from collections.abc import Iterable, Sequence
from html import escape
from pathlib import PurePath


def clock(time_s: float, decimals: int = 0) -> str:
    minutes, seconds = divmod(round(time_s, decimals), 60)
    hours, minutes = divmod(int(minutes), 60)
    tail = f"{seconds:0{decimals + 3 if decimals else 2}.{decimals}f}"
    return f"{hours}:{minutes:02}:{tail}" if hours else f"{minutes}:{tail}"


def span(span_s: tuple[float, float] | None) -> str:
    return f"{clock(span_s[0])}-{clock(span_s[1])}" if span_s else ""


def shortened(text: str, most: int) -> str:
    """Printable, and with its middle left out if it is longer than ``most``: names differ at either end."""
    text = "".join(letter if letter.isprintable() else "?" for letter in text)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[len(text) - (most - 1) // 2 :]}"


def short_name(path: str | None, most: int = 32) -> str:
    return shortened(PurePath(path or "unnamed audio").name, most)


def html_table(caption: str, headers: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Every cell stays text, for MathJax too."""

    def text(value: object) -> str:
        return escape(shortened("" if value is None else str(value), 200))

    def row(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f'<{tag} style="text-align: left">{text(cell)}</{tag}>' for cell in cells) + "</tr>"

    return (
        f'<table class="tex2jax_ignore mathjax_ignore"><caption style="text-align: left">{text(caption)}</caption>'
        f"<thead>{row('th', headers)}</thead><tbody>{''.join(row('td', cells) for cells in rows)}</tbody></table>"
    )
