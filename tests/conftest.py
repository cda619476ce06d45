import os

from hypothesis import Phase, settings

os.environ.setdefault("MPLBACKEND", "Agg")
_PHASES = [Phase.explicit, Phase.generate]  # shrinking a sampler run takes minutes
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, phases=_PHASES)
settings.load_profile("seeded")
