"""msalign's own saved files: JSON that states its format and version."""

import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from msalign.errors import FileError
from msalign.io.files import PathLike, as_path, atomic_write, open_bytes


def write_document(path: PathLike, kind: str, version: int, content: Mapping[str, Any]) -> None:
    document = {"format": f"msalign-{kind}", "format_version": version, **content}
    text = _json(document, "\n")
    with atomic_write(path) as stream:
        stream.write(text.encode(errors="replace") + b"\n")


def _json(value: object, newline: str) -> str:
    """An entry a line, but arrays and lists of numbers each on one line."""
    inner = newline + " "
    if isinstance(value, np.ndarray):
        value = value.tolist()
    elif isinstance(value, Mapping) and value:
        entries = (f"{_json(str(key), inner)}: {_json(item, inner)}" for key, item in value.items())
        return "{" + inner + f",{inner}".join(entries) + newline + "}"
    elif isinstance(value, list | tuple) and not all(isinstance(v, int | float) for v in value):
        return "[" + inner + f",{inner}".join(_json(item, inner) for item in value) + newline + "]"
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"), default=str)


def read_document(path: PathLike, kind: str, newest: int) -> dict[str, Any]:
    """The content of a saved file of this kind, in any version up to the newest."""
    with open_bytes(as_path(path)) as stream:
        raw = stream.read()
    try:
        document = json.loads(raw)
    except (ValueError, RecursionError):
        raise FileError(path, f"this is not an msalign {kind} file, or it is cut short.") from None
    return check_document(document, path, kind, newest)


def check_document(document: object, path: PathLike, kind: str, newest: int) -> dict[str, Any]:
    if not isinstance(document, dict) or document.get("format") != f"msalign-{kind}":
        raise FileError(path, f"this is not an msalign {kind} file.")
    version = document.get("format_version")
    if version not in range(1, newest + 1):
        raise FileError(
            path,
            f"it has format version {version}, and this msalign reads up to {newest}. "
            "Upgrade msalign.",
        )
    return document


def file_stems(names: Iterable[str]) -> dict[str, str]:
    """For each name, a file name that is safe everywhere and unique whatever its case."""
    stems: dict[str, str] = {}
    taken = set()
    for name in names:
        stem = re.sub(r'^\.|[<>:"/\\|?*\x00-\x1f]', "_", name)[:150] or "_"
        while stem.casefold() in taken:
            stem += "_"
        taken.add(stem.casefold())
        stems[name] = stem
    return stems
