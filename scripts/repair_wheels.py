"""Point the CMake exports of the ROS wheels at this machine's headers, not their builder's."""

import re
import sys
import sysconfig
from pathlib import Path

import numpy as np

BUILDER = r'[^;"\s]*/cp3\d+-cp3\d+/'
HEADERS = {
    BUILDER + r'[^;"]*/numpy/_?core/include': np.get_include(),
    BUILDER + r"include/python3\.\d+": sysconfig.get_path("include"),
}

for export in Path(sys.prefix, "share").glob("*/cmake/*.cmake"):
    text = original = export.read_text()
    for pattern, folder in HEADERS.items():
        text = re.sub(pattern, folder, text)
    if text != original:
        export.write_text(text)
