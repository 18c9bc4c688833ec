"""A hook for MkDocs. The site has the repository's own layout, so that each link works in both."""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
PATTERNS = ("README.md", "CHANGELOG.md", "LICENSE", "docs/**/*.*", "datasets/*", "weights/*/README.md")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    theme = [file for file in files if file.src_dir != config.docs_dir]
    paths = [path.relative_to(ROOT) for pattern in PATTERNS for path in sorted(ROOT.glob(pattern))]
    own = [File(path.as_posix(), str(ROOT), config.site_dir, False) for path in paths if path.suffix != ".pyc"]
    return Files([*theme, *own])
