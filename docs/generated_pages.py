"""A MkDocs hook for the pages that are no files of docs/: the README, and each module's reference."""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

README = Path(__file__).parents[1] / "README.md"
SUBMODULES = ("io", "simulation", "baselines", "experiments", "kernels", "sionna")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = {"index.md": README.read_text(encoding="utf-8").replace("](docs/", "](")}
    for module in ("ckmap", *(f"ckmap.{name}" for name in SUBMODULES)):
        pages[f"reference/{module}.md"] = f"# {module}\n\n::: {module}\n"
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files
