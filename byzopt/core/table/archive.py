"""Open a ZIP archive, as .xlsx and .npz files are, within a limit on its unpacked size."""

import io
import zipfile

from byzopt.core.errors import InputError

ZIP_START = b"PK\x03\x04"


def open_archive(data: bytes, limit: int) -> zipfile.ZipFile:
    """The archive in `data`, whose members unpack to `limit` bytes at most.

    The stated sizes can be trusted, because `zipfile` gives no more of a member than its stated size.
    """
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise InputError("is a workbook or an archive that is damaged or cut short") from None
    members = archive.infolist()
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise InputError("is an archive that is packed in an unusual way; unpack it")
    if sum(member.file_size for member in members) > limit:
        raise InputError(f"is larger than the limit of {limit // 2**20} MB when unpacked")
    return archive


def member_names(data: bytes) -> list[str]:
    """The names in an archive, or none if `data` is no archive. Nothing is unpacked."""
    return open_archive(data, 2**63).namelist() if data.startswith(ZIP_START) else []
