"""A progress bar that appears only on long work, and by default only where someone watches."""

import sys
from typing import Any

from tqdm import tqdm

_QUIET_SECONDS = 2


def progress_bar(setting: bool | str, label: str, unit: str, total: int | None = None) -> Any:
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        desc=label,
        unit=f" {unit}",
        total=total,
        leave=False,
        disable=not (watched if setting == "auto" else setting),
        delay=_QUIET_SECONDS if setting == "auto" else 0,
    )
