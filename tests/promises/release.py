"""What each release wrote. Only scripts/freeze_release.py changes these files."""

import json
import re
import zipfile
from pathlib import Path

from scripts.releases import RELEASES

FOLDERS = {commit: Path(__file__).parent / "released" / commit for commit in RELEASES}
FIRST, SECOND = FOLDERS["ad4039b"], FOLDERS["2f22100"]


def read_json(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


def machine_folders(path):
    """The absolute folders that a file or an archive names."""
    content = path.read_bytes()
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            content = b"".join(map(archive.read, archive.namelist()))
    return re.findall(rb"/(?:tmp|home|Users|var|work|root)/", content)
