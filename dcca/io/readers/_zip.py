"""A zip file, which is a workbook or holds one table."""

import zipfile

from fsspec.implementations.zip import ZipFileSystem

from dcca._errors import DccaError
from dcca.io._place import Place

ZIP = b"PK\x03\x04"  # how one begins


def _members(place: Place, name: str) -> list[str]:
    try:
        with place.open() as file, zipfile.ZipFile(file) as archive:
            paths = archive.namelist()
    except zipfile.BadZipFile:
        raise DccaError(f"{name} is cut off or damaged. Download or copy it again.") from None
    return [path for path in paths if not path.endswith("/") and "__MACOSX" not in path]


def is_workbook(place: Place, name: str) -> bool:
    return "xl/workbook.xml" in _members(place, name)


def only_member(place: Place, name: str) -> Place:
    members = _members(place, name)
    if len(members) != 1:
        raise DccaError(f"{name} is an archive of {len(members)} files. Unpack it, and ingest the folder.")
    return Place(ZipFileSystem(place.open()), members[0])
