"""Write README.md and its figure from nbs/index.ipynb: `python -m tools.readme`."""

import posixpath

from tools.notebooks import NBS, ROOT, fenced, outputs, read, relink, shows_code

NOTICE = "<!-- Made from nbs/index.ipynb by `python -m tools.readme`. Edit the notebook. -->"


def readme_files() -> dict[str, bytes]:
    """The content of the README and of each figure, by path in the repository."""
    index, files = read(NBS / "index.ipynb"), {}
    parts = [f"# {index.title}", index.description]
    for cell in index.cells:
        if cell.cell_type == "markdown":
            parts.append(relink(cell.source, lambda target: posixpath.normpath(f"nbs/{target}")))
            continue
        parts += [fenced(cell.source)] * shows_code(cell)
        for kind, content in outputs(cell):
            if kind == "png":
                image = f"nbs/index-{len(files) + 1}.png"
                files[image] = content
                parts.append(f"![The figure described below]({image})")
            else:
                parts.append(fenced(content, "text") if kind == "text" else content)
    return {"README.md": "\n\n".join([*parts, NOTICE + "\n"]).encode(), **files}


if __name__ == "__main__":
    for name, content in readme_files().items():
        (ROOT / name).write_bytes(content)
