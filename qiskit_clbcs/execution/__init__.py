"""Internal: from experiments to circuits, jobs and bits."""

from ._aer import aer_option_names, with_aer_options
from ._bill import JOB_CHARGE_IN_SHOTS, SECONDS_PER_JOB, SECONDS_PER_SHOT, has_ibm_rates
from ._counting import OutcomeCounter
from ._couplers import Couplers
from ._executor import Executor
from ._host import Host
from ._jobs import JobTable
from ._journal import Journal
from ._light_cone import LightCone
from ._modes import (
    bills_the_clock,
    host_for_mode,
    in_open_block,
    is_block_open,
    submits_to_open_session,
    with_sampler_options,
)
from ._probing import is_from_ibm, is_simulator
from ._service import Service
from ._stored_jobs import table_from_arrays, table_to_arrays

__all__ = [
    "JOB_CHARGE_IN_SHOTS",
    "SECONDS_PER_JOB",
    "SECONDS_PER_SHOT",
    "Couplers",
    "Executor",
    "Host",
    "JobTable",
    "Journal",
    "LightCone",
    "OutcomeCounter",
    "Service",
    "aer_option_names",
    "bills_the_clock",
    "has_ibm_rates",
    "host_for_mode",
    "in_open_block",
    "is_block_open",
    "is_from_ibm",
    "is_simulator",
    "submits_to_open_session",
    "table_from_arrays",
    "table_to_arrays",
    "with_aer_options",
    "with_sampler_options",
]
