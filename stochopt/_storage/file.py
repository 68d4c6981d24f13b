"""The file: named values in a NumPy .npz archive, written atomically and read with suspicion."""

from __future__ import annotations

import json
import math
import os
import shutil
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from .._common.arrays import Array
from .._common.checks import warn

FORMAT, VERSION = "stochopt checkpoint", 3
HEADER = "header.json"
Entries = dict[str, Any]  # each a bool, int, float, str or array


def refusal(path: Path, cause: str, remedy: str = "Give another path to start anew.") -> ValueError:
    return ValueError(f"Cannot resume from the checkpoint {path}: {cause}. {remedy}")


class Updates:
    """The writes after the first. A full disk must not cost the run as well, so it only warns."""

    def __init__(self, subject: str) -> None:
        self._subject, self._has_warned = subject, False

    def attempt(self, write: Callable[[], None]) -> None:
        try:
            write()
        except OSError as error:
            if not self._has_warned:
                self._has_warned = True
                warn(f"{error}. The {self._subject} goes on, and will try again.")


def write(path: Path, entries: Mapping[str, Any]) -> None:
    """Whenever the process dies, `path` holds either the old file or the new one, whole."""
    scalars = {k: v for k, v in entries.items() if type(v) in (bool, int, float, str)}
    header = {"format": FORMAT, "version": VERSION, "scalars": scalars}
    draft = path.with_name(f".{path.name}.partial")
    try:
        draft.unlink(missing_ok=True)  # one that a killed run left may be read-only
        with draft.open("wb") as file:
            with suppress(OSError):  # there is no file yet, or a share refuses chmod
                shutil.copymode(path, draft)
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr(HEADER, json.dumps(header))
                for name in sorted(entries.keys() - scalars.keys()):
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        npy.write_array(member, np.asarray(entries[name]), (1, 0), False)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    except OSError as error:
        message = f"Cannot write the checkpoint ({error.strerror}). Give a writable path"
        raise OSError(error.errno, message, str(path)) from error
    finally:
        if draft.is_file():
            draft.unlink()


def read(path: Path) -> Entries:
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        try:
            with zipfile.ZipFile(file) as archive:
                return _read_archive(archive, size)
        except _Unfit as error:
            raise refusal(path, *error.args) from None
        except Exception as error:  # a damaged archive can fail in many ways
            cause = f"it is truncated or damaged, or not a stochopt checkpoint ({error})"
            raise refusal(path, cause) from error


class _Unfit(Exception):
    """A cause, and perhaps a remedy."""


def _read_archive(archive: zipfile.ZipFile, file_size: int) -> Entries:
    if HEADER not in archive.namelist():
        raise _Unfit("it is not a stochopt checkpoint")
    # Nothing is compressed, so an honest file is as large as all that it holds.
    if sum(info.file_size for info in archive.infolist()) > file_size:
        raise _Unfit("it claims arrays larger than the file itself")
    header = json.loads(archive.read(HEADER))
    if header["format"] != FORMAT:
        raise _Unfit("it is not a stochopt checkpoint")
    if header["version"] > VERSION:
        cause = f"its format version {header['version']} is newer than this release's {VERSION}"
        raise _Unfit(cause, "Upgrade stochopt.")
    members = (info for info in archive.infolist() if info.filename != HEADER)
    arrays = {info.filename.removesuffix(".npy"): _read_array(archive, info) for info in members}
    return {**header["scalars"], **arrays, "version": header["version"]}


def _read_array(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> Array:
    with archive.open(info) as member:
        npy.read_magic(member)
        shape, _, dtype = npy.read_array_header_1_0(member)
        if math.prod(shape) * dtype.itemsize > info.file_size:
            raise _Unfit(f"it claims an array of shape {shape}, larger than the file itself")
        member.seek(0)
        return npy.read_array(member, allow_pickle=False)
