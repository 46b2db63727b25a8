"""Whether an engine really works here, found by having it sample."""

import numpy as np

from pysae.engines import load_engine
from pysae.engines.interface import SamplerSettings, Status
from pysae.engines.progress import progress_bar
from pysae.errors import EngineError
from pysae.models.base import specification_of
from pysae.models.fay_herriot import FayHerriot
from pysae.resources import resource
from pysae.tables.reading import read_table


def check_engine(name: str) -> Status:
    try:
        engine = load_engine(name)
    except (ImportError, OSError) as error:
        return Status(False, f"Its library does not load ({error}). Reinstall pysae.")
    if not (status := engine.status()).is_ready:
        return status
    model = FayHerriot("direct_est ~ 1", area="small_area", se="std_error")
    program = specification_of(model).program(read_table(resource("data", "milk", "milk.csv")))
    sampler = SamplerSettings(seed=1, chains=1, warmup=100, draws=100, target_acceptance=0.8)
    try:
        with progress_bar(f"Trying {name}", sampler, None) as bar:
            theta = engine.sample(program, sampler, bar).variables["theta"]
    except EngineError as error:
        return Status(False, str(error))
    if not np.isfinite(theta).all():
        return Status(False, f"{status.detail} gave draws that are not numbers. Reinstall it.")
    return status
