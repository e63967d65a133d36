"""The asv suite, which follows the inner loops from commit to commit."""

import sys
from pathlib import Path

# For the workloads. sweepcube itself comes from the commit that asv has installed.
sys.path.append(str(Path(__file__).parents[2]))
