"""The level-2 run that wrote `fixtures/format-3`. Running this file writes it, if absent."""

from pathlib import Path

from faults import Recording
from gate_noise import OBSERVABLE, two_gates
from helpers import estimate

FOLDER = Path(__file__).parent / "fixtures" / "format-3"
CIRCUIT = two_gates()


def make(checkpoint, sampler):
    options = {
        "resilience_level": 2,
        "resilience": {"zne": {"noise_factors": (1, 2.5)}},
        "default_shots": 4000,
        "max_shots_per_job": 2000,
        "keep_outcomes": True,
    }
    return estimate(CIRCUIT, OBSERVABLE, sampler=sampler, checkpoint=checkpoint, **options)


if __name__ == "__main__" and not FOLDER.exists():
    metadata = make(FOLDER / "half-finished", Recording()).metadata
    metadata["outcomes"][0].save(FOLDER / "outcomes.npz")
    max(FOLDER.glob("half-finished/*/*/*/job-*-bits.npz")).unlink()
    print(metadata)
