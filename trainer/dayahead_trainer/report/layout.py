"""One HTML page that opens offline, and its parts."""

from collections.abc import Sequence
from html import escape
from pathlib import Path

import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

from dayahead.basics.files import replacing

# Nothing on the page may reach the network, whatever a library might try.
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
)
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; max-width: 1150px; margin: 2em auto;
       padding: 0 1em }
h1 { margin-bottom: 0 } h2 { font-size: 1.15em; margin: 1.8em 0 0.1em }
h1, p, .prose td { overflow-wrap: break-word } p { color: #555; margin: 0.2em 0 0.7em }
.summary { color: #222; font-size: 1.15em; max-width: 50em; margin: 0.6em 0 }
.warning { background: #fff3cd; color: #222; padding: 0.6em 1em; border-left: 4px solid #e69f00 }
main { display: grid; grid-template-columns: repeat(2, minmax(0, 1fr)); column-gap: 2em;
       grid-auto-flow: dense }
summary { cursor: pointer; margin: 0.6em 0 }
section { overflow-x: auto } .wide { grid-column: 1 / -1 }
@media (max-width: 800px) { section { grid-column: 1 / -1 } }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 0.93em }
th, td { padding: 0.2em 0.6em; text-align: right; border-bottom: 1px solid #e3e3e3 }
td { white-space: nowrap } th:first-child, td:first-child, .prose th, .prose td { text-align: left }
.prose td { white-space: normal }
/* On a phone, the names stay in view while the numbers scroll. */
.numbers tr > :first-child { position: sticky; left: 0; background: #fff }
/* A shadow at the right edge shows that there is more. The white scrolls with the table's end. */
.scrolling { overflow-x: auto; background: linear-gradient(#fff, #fff) right / 14px 100% no-repeat
             local, linear-gradient(to left, #999, #fff) right / 14px 100% no-repeat }
"""


def write_page(path: Path, title: str, intro: str, sections: Sequence[str]) -> None:
    """`title` is text; the rest is HTML."""
    page = (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        f"<title>{escape(title)}: dayahead</title>"
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<style>{_STYLE}</style><script>{get_plotlyjs()}</script></head>"
        f"<body><h1>{escape(title)}</h1>{intro}<main>{''.join(sections)}</main></body></html>"
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")


def section(title: str, caption: str, content: str, wide: bool = False) -> str:
    heading = f"<h2>{title}</h2><p>{escape(caption)}</p>"
    return f'<section class="{"wide" if wide else "half"}">{heading}{content}</section>'


def chart(title: str, caption: str, figure: go.Figure | None, wide: bool = False) -> str:
    if figure is None:
        return section(title, caption, "<p>There is nothing to draw this from.</p>", wide)
    drawn = figure.to_html(
        full_html=False,
        include_plotlyjs=False,
        div_id=title.lower().replace(" ", "-"),
        config={
            "displaylogo": False,
            "displayModeBar": False,
            "responsive": True,
            "doubleClick": "autosize",
            "showSendToCloud": False,
        },
        default_height=f"{figure.layout.height}px",
    )
    return section(title, caption, drawn, wide)


def table(rows: Sequence[Sequence[str]], prose: bool = False) -> str:
    if len(rows) < 2:
        return "<p>None.</p>"
    lines = (
        "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
        for tag, row in zip(["th", *["td"] * (len(rows) - 1)], rows, strict=True)
    )
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    sort = "prose" if prose else "numbers"
    return f'<div class="scrolling"><table class="{sort}">{body}</table></div>'
