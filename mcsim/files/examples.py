"""The scenarios that ship with mcsim."""

import tomllib
from pathlib import Path

from mcsim.files.text import replacing
from mcsim.inputs.errors import InputError, shown, suggestion


def _files() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    # A wheel carries them inside the package; in a checkout they are beside it.
    folder = package / "scenarios" if (package / "scenarios").is_dir() else package.parent / "scenarios"
    return {file.stem: file for file in sorted(folder.glob("*.toml"))}


def example_titles() -> dict[str, str]:
    return {name: tomllib.loads(file.read_text("utf-8"))["title"] for name, file in _files().items()}


def copy_example(name: str) -> Path:
    """Copy an example into the working folder, but never over a file that differs from it."""
    files = _files()
    source = files.get(name.removesuffix(".toml"))
    if source is None:
        raise InputError(f"there is no example {shown(name)}; {suggestion(name, files)}")
    copy, content = Path(source.name), source.read_bytes()
    with replacing(copy) as temporary:
        if copy.exists() and copy.read_bytes() != content:
            raise InputError("a different file has this name; rename or remove it first", file=str(copy))
        temporary.write_bytes(content)
    return copy
