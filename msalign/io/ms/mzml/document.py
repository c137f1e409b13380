"""Assembling an indexed mzML 1.1 file from a header and serialised spectra and chromatograms."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

from lxml import etree

from msalign.execution.threads import checkpoint
from msalign.io.files import CHUNK_BYTES, atomic_write
from msalign.io.ms.markup import Element
from msalign.io.xml_text import quoteattr

_NAMESPACE = "http://psi.hupo.org/ms/mzml"
_SCHEMA_INSTANCE = "http://www.w3.org/2001/XMLSchema-instance"
_KINDS = ("spectrum", "chromatogram")


class _ChecksummedStream:
    """Keeps the position and the SHA-1 of what is written, which the file's index states."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self.digest = hashlib.sha1(usedforsecurity=False)
        self.position = 0

    def write(self, text: str | bytes) -> None:
        data = text.encode() if isinstance(text, str) else text
        self.digest.update(data)
        self._stream.write(data)
        self.position += len(data)


class MzmlDocument:
    """The parts of an mzML file. They may be set in any order.

    The header counts the spectra, so they wait in a scratch file until the last has been added.

    Attributes
    ----------
    attributes, run_attributes
        Of ``<mzML>`` and of ``<run>``.
    header
        The XML inside ``<mzML>``, up to ``<run>``.
    run_params
        The XML inside ``<run>``, up to the spectra.
    processing
        For "spectrum" and "chromatogram", the id of their default dataProcessing.
    """

    def __init__(self, scratch: dict[str, IO[bytes]]) -> None:
        self.attributes: dict[str, str] = {}
        self.header = b""
        self.run_attributes: dict[str, str] = {}
        self.run_params = b""
        self.processing: dict[str, str] = {}
        self._scratch = scratch
        self._index: dict[str, list[tuple[str, int]]] = {kind: [] for kind in _KINDS}

    def count(self, kind: str) -> int:
        return len(self._index[kind])

    def add(self, kind: str, identifier: str, xml: bytes) -> None:
        """Append a "spectrum" or a "chromatogram"."""
        checkpoint()
        self._index[kind].append((identifier, self._scratch[kind].tell()))
        self._scratch[kind].write(xml)

    def write(self, stream: IO[bytes]) -> None:
        out = _ChecksummedStream(stream)
        out.write('<?xml version="1.0" encoding="utf-8"?>\n')
        out.write(_start_tag("indexedmzML", _schema("mzML1.1.2_idx.xsd")))
        out.write(
            _start_tag("mzML", _schema("mzML1.1.0.xsd") | self.attributes | {"version": "1.1.0"})
        )
        out.write(self.header)
        out.write(_start_tag("run", self.run_attributes))
        out.write(self.run_params)
        list_starts = {}
        for kind in _KINDS:
            if self.count(kind):
                list_starts[kind] = self._write_list(out, kind)
        out.write("</run>\n</mzML>\n")
        self._write_index(out, list_starts)
        out.write("<fileChecksum>")  # The checksum covers its own opening tag.
        out.write(f"{out.digest.hexdigest()}</fileChecksum>\n</indexedmzML>\n")

    def _write_list(self, out: _ChecksummedStream, kind: str) -> int:
        """Copy the spectra or chromatograms from scratch. Returns the position of the first."""
        size, default = str(self.count(kind)), self.processing[kind]
        out.write(_start_tag(f"{kind}List", {"count": size, "defaultDataProcessingRef": default}))
        start = out.position
        self._scratch[kind].seek(0)
        while chunk := self._scratch[kind].read(CHUNK_BYTES):
            checkpoint()
            out.write(chunk)
        out.write(f"</{kind}List>\n")
        return start

    def _write_index(self, out: _ChecksummedStream, list_starts: dict[str, int]) -> None:
        index_start = out.position
        out.write(f'<indexList count="{len(list_starts)}">\n')
        for kind, start in list_starts.items():
            out.write(f'<index name="{kind}">\n')
            for identifier, offset in self._index[kind]:
                checkpoint()
                out.write(f"<offset idRef={quoteattr(identifier)}>{start + offset}</offset>\n")
            out.write("</index>\n")
        out.write(f"</indexList>\n<indexListOffset>{index_start}</indexListOffset>\n")


@contextmanager
def new_document(path: Path) -> Iterator[MzmlDocument]:
    """A document to fill, which is written to `path` if the block ends without an error."""
    with (
        atomic_write(path) as stream,
        TemporaryFile(dir=path.resolve().parent) as spectra,
        TemporaryFile(dir=path.resolve().parent) as chromatograms,
    ):
        document = MzmlDocument({"spectrum": spectra, "chromatogram": chromatograms})
        yield document
        document.write(stream)


def new_element(xml: str, beside: Element) -> Element:
    """Parse XML into the namespace of another element."""
    namespace = etree.QName(beside).namespace or ""
    wrapped = f"<wrapper xmlns={quoteattr(namespace)}>{xml}</wrapper>"
    element = etree.fromstring(wrapped)[0]
    element.tail = None
    return element


def serialise(element: Element) -> bytes:
    """An element as it is to stand in a document."""
    xml = etree.tostring(element, encoding="utf-8", pretty_print=True, with_tail=False)
    # lxml repeats the root's declarations, which readers that search the text do not expect.
    start, bracket, rest = xml.partition(b">")
    for declaration in (f' xmlns="{_NAMESPACE}"', f' xmlns:xsi="{_SCHEMA_INSTANCE}"'):
        start = start.replace(declaration.encode(), b"")
    return start + bracket + rest


def _schema(name: str) -> dict[str, str]:
    location = f"{_NAMESPACE} http://psidev.info/files/ms/mzML/xsd/{name}"
    return {"xmlns": _NAMESPACE, "xmlns:xsi": _SCHEMA_INSTANCE, "xsi:schemaLocation": location}


def _start_tag(name: str, attributes: dict[str, str]) -> str:
    pairs = "".join(f" {key}={quoteattr(value)}" for key, value in attributes.items())
    return f"<{name}{pairs}>\n"
