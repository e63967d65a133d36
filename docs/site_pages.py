"""MkDocs hooks for the pages that are not files here: two from the root, and the API reference."""

from pathlib import Path

from mkdocs.structure.files import File

import sweepcube

FROM_ROOT = {"index.md": "README.md", "contributing.md": "CONTRIBUTING.md"}


def on_files(files, config):
    root = Path(config.config_file_path).parent
    pages = {page: (root / name).read_text(encoding="utf-8") for page, name in FROM_ROOT.items()}
    entries = (f"::: sweepcube.{name}" for name in sweepcube.__all__)
    pages["reference.md"] = "\n\n".join(["# API reference", *entries])
    for page, text in pages.items():
        files.append(File.generated(config, page, content=text.replace("](docs/", "](")))
    return files


def on_page_markdown(markdown, **_):
    for page, name in FROM_ROOT.items():
        markdown = markdown.replace(f"](../{name}", f"]({page}").replace(f"]({name}", f"]({page}")
    return markdown
