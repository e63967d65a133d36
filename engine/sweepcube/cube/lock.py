"""One lock for every call into the netCDF library, which is not thread-safe even for reading."""

import threading
from typing import Any

from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK


class _NetcdfLock:
    """xarray's own lock, made re-entrant: we hold it across calls in which xarray takes it too.

    Sharing it keeps us apart from threads in which the user reads files with xarray.
    """

    def __init__(self) -> None:
        self._owner = threading.RLock()
        self._depth = 0

    def acquire(self, blocking: bool = True) -> bool:
        if not self._owner.acquire(blocking):
            return False
        try:
            if self._depth == 0 and not NETCDF4_PYTHON_LOCK.acquire(blocking):
                self._owner.release()
                return False
        except BaseException:  # Ctrl-C while waiting
            self._owner.release()
            raise
        self._depth += 1
        return True

    def release(self) -> None:
        self._depth -= 1
        if self._depth == 0:
            NETCDF4_PYTHON_LOCK.release()
        self._owner.release()

    def locked(self) -> bool:
        return self._depth > 0

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *_: Any) -> None:
        self.release()

    def __reduce__(self) -> str:
        return "NETCDF_LOCK"


NETCDF_LOCK: Any = _NetcdfLock()
