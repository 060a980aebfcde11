"""An OME-TIFF names the files of its set. Outputs must name each other, and never the noisy inputs."""

import re
import uuid
from pathlib import PurePosixPath
from xml.sax.saxutils import escape, unescape

import tifffile

from denoise_cli.errors import Kind, Notice
from denoise_cli.files.codec import Destination
from denoise_cli.files.names import renamed
from denoise_cli.files.tiff.tags import DESCRIPTION

FILE_NAME = re.compile(r"""\b(FileName|MetadataFile)\s*=\s*(["'])(.*?)\2""")
OWN_UUID = re.compile(r"""<(?:\w+:)?OME\b[^>]*\bUUID\s*=\s*["']([^"']+)""")
ANY_UUID = re.compile(r"urn:uuid:[0-9a-fA-F-]{36}")
QUOTES = {'"': "&quot;", "'": "&apos;"}
PLANES = re.compile(r"<(?:\w+:)?(?:UUID|BinaryOnly)\b[^>]*>([^<]*)")


def relink(to: Destination) -> list[Notice]:
    """Rewrite the names in a finished file."""
    to.file.seek(0)
    tiff = tifffile.TiffFile(to.file, name="output", is_lsm=False, is_ndpi=False, is_scanimage=False)
    for tag in tiff.pages.first.tags.getall(DESCRIPTION) or ():
        if isinstance(tag.value, str) and tag.value.rstrip().endswith("OME>"):
            xml, others = _relinked(tag.value, to)
            if xml != tag.value:
                tag.overwrite(xml.encode())
            strays = [
                name
                for name in others
                if to.run.alone or not name.lower().endswith((".tif", ".tiff", ".btf"))
            ]
            if strays:
                more = f" and {len(strays) - 1} more" * (len(strays) > 1)
                text = f"its OME set now needs {strays[0]}{more}, which this run does not write"
                return [Notice(Kind.OUTPUT, text)]
    return []


def _relinked(xml: str, to: Destination) -> tuple[str, list[str]]:
    own, others = OWN_UUID.search(xml), dict[str, None]()

    def element(found: re.Match[str]) -> str:
        def attribute(pair: re.Match[str]) -> str:
            old = PurePosixPath(unescape(pair[3], {v: k for k, v in QUOTES.items()}))
            if (own and found[1].strip() == own[1]) or str(old) == to.run.source_name:
                new = to.path.name
            else:
                new = renamed(
                    PurePosixPath(old.name) if old.is_absolute() else old, "", to.run.sibling_tag
                ).as_posix()
                others[new] = None
            return f"{pair[1]}={pair[2]}{escape(new, QUOTES)}{pair[2]}"

        return FILE_NAME.sub(attribute, found[0])

    xml = PLANES.sub(element, xml)
    if others:
        # Some readers find a set's files by identifier alone.
        xml = ANY_UUID.sub(lambda old: uuid.uuid5(uuid.NAMESPACE_URL, old[0]).urn, xml)
    return xml, list(others)
