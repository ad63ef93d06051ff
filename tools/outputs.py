"""An nbdev processor that tidies the saved outputs of a cell."""

import base64
import re

from tools.notebooks import fenced

# A warning, between the cell and the line of code that it came from.
_WARNING = re.compile(r"(?m)^\S+:\d+: (\w*Warning: .*)(?:\n  .*)?")


def tidy(cell) -> None:
    for output in cell.get("outputs", []):
        data = output.get("data", {})
        if output["output_type"] == "error":
            raise ValueError(f"This cell was saved with an error:\n{cell.source}")
        if "text" in output:
            output["text"] = _WARNING.sub(r"\1", "".join(output["text"]))
        elif "image/png" in data:
            pixels = int.from_bytes(base64.b64decode("".join(data["image/png"]))[16:20], "big")
            width = round(pixels * 0.55)  # nbdev saves at double size
            output["metadata"] = {"image/png": {"width": width}}
        elif "text/html" in data:  # as HTML, it would make Quarto load jQuery from the network
            html = plain_tables("".join(data["text/html"]))
            output["data"] = {"text/markdown": fenced(html, "{=html}")}


def plain_tables(html: str) -> str:
    """Take off pandas' styling, so that the theme's applies, and keep rows compact."""
    html = re.sub(r"(?s)<style scoped>.*?</style>", "", html)
    html = re.sub(r'<table[^>]*class="dataframe"[^>]*>', "<table>", html)
    html = re.sub(r"(?s)<thead>.*?</thead>", _one_header_row, html)
    html = re.sub(r"(?<=<td>)[^<]{1,20}(?=</td>)", lambda m: m[0].replace(" ", "&nbsp;"), html)
    html = re.sub(r"(<tr>\s*<th)(?=>[^<]{18})", r'\1 class="long"', html)
    return re.sub(r"\n\s*\n", "\n", html.replace(' style="text-align: right;"', ""))


def _one_header_row(head: re.Match) -> str:
    """pandas gives the names of the index a row of their own. Move them up, if there is room."""
    rows = [re.findall(r"<th>(.*?)</th>", row) for row in head[0].split("</tr>")[:-1]]
    if len(rows) != 2 or "colspan" in head[0] or any(map(all, zip(*rows, strict=True))):
        return head[0]
    cells = "".join(f"<th>{upper or lower}</th>" for upper, lower in zip(*rows, strict=True))
    return f"<thead><tr>{cells}</tr></thead>"
