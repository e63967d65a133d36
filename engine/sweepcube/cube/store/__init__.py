"""Where a cube goes while it is made, and which of its runs are there already."""
