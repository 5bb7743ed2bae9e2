"""Hooks for MkDocs: the README, the changelog and linked sources become pages too."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, InclusionLevel

ROOT = Path(__file__).parents[1]
OUTSIDE = re.compile(r"\]\(\.\./(?!CHANGELOG)([^)]+)\)")
STYLE = """
.wy-nav-content { max-width: 70em }
.rst-content table { margin-bottom: 1em }
.rst-content table td { white-space: normal; padding: 0.3em 0.6em }
"""


def _source_page(name: str) -> str:
    path = ROOT / name
    files = sorted(path.glob("*.*")) if path.is_dir() else [path]
    blocks = (f"## {f.name}\n\n````{f.suffix[1:]}\n{f.read_text('utf-8')}````\n" for f in files)
    return "\n".join([f"# {name}\n", *blocks])


def on_files(files: Any, config: Any) -> Any:
    for name, page in ("README.md", "index.md"), ("CHANGELOG.md", "CHANGELOG.md"):
        content = (ROOT / name).read_text("utf-8").replace("](docs/", "](")
        files.append(File.generated(config, page, content=content))
    files.append(File.generated(config, "site.css", content=STYLE))
    pages = (ROOT / "docs").glob("*.md")
    for name in {name for page in pages for name in OUTSIDE.findall(page.read_text("utf-8"))}:
        content, aside = _source_page(name), InclusionLevel.NOT_IN_NAV
        files.append(File.generated(config, f"source/{name}.md", content=content, inclusion=aside))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return OUTSIDE.sub(r"](source/\1.md)", markdown).replace("../CHANGELOG", "CHANGELOG")
