"""What can be wrong with a cluster's worker, and what the user can do about it."""

from collections.abc import Callable
from enum import Enum
from typing import NamedTuple


class Fault(Enum):
    """The kinds of fault. The value of each is its remedy."""

    OTHER_CODE = "Install the same sweepcube on every worker, and restart them."
    NO_FOLDER = (
        "Workers write a .zarr cube themselves, so all need its folder, at the same path. "
        "Choose a shared one, or a .nc cube, which needs none."
    )
    OTHER_CUBE = (
        "Put the cube on a file system that all workers share, or leave out the scheduler to use "
        "this machine."
    )
    DISK = "Check the disks that the workers use for errors, free space and permissions."
    MEMORY = "Give each worker a higher --memory-limit, or fewer threads."
    SILENT = "Check that the worker's machine is up and can be reached, or restart the worker."


class Trouble(NamedTuple):
    """The fault of one worker."""

    fault: Fault
    text: str  # It follows the worker's address in a sentence.


# A check that runs on each worker, and gives None where the worker passes. It must be picklable.
Requirement = Callable[[], Trouble | None]
