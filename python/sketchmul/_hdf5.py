"""Lends the extension the HDF5 library that h5py has loaded."""

import os

try:
    from h5py import defs
    from h5py._objects import phil
except ImportError as error:
    raise ImportError(f"HDF5 files need h5py (pip install h5py): {error}") from error


def acquire() -> bytes:
    """Takes the lock under which h5py calls the library, and names a module that links it."""
    path = os.fsencode(defs.__file__)
    phil.acquire()
    return path


release = phil.release
