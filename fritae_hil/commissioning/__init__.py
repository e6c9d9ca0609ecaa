"""Commission a loop on a PLC: experiment, tune, deploy, verify and roll back."""

from fritae_hil.commissioning.deployment import Deployment
from fritae_hil.commissioning.kind import Check
from fritae_hil.commissioning.link import Progress
from fritae_hil.commissioning.loop import Loop
from fritae_hil.commissioning.plans import NotConfirmedError, Plan
from fritae_hil.commissioning.status import LoopStatus
from fritae_hil.commissioning.tuning import tune_run
from fritae_hil.commissioning.verification import Verification

__all__ = [
    "Check",
    "Deployment",
    "Loop",
    "LoopStatus",
    "NotConfirmedError",
    "Plan",
    "Progress",
    "Verification",
    "tune_run",
]
