"""The groups of settings, as the help and the manual head them."""

from ewdp_ray.settings.declaration import SettingGroup
from ewdp_ray.settings.modelling import ChainOptions, DemandOptions, MixtureOptions
from ewdp_ray.settings.reading import FileOptions, ReadOptions, SalesOptions
from ewdp_ray.settings.running import ComputingOptions, ResultOptions, TrackingOptions

HEADINGS: dict[str, tuple[type[SettingGroup], ...]] = {
    "Results": (ResultOptions,),
    "Reading the table": (ReadOptions, FileOptions),
    "Sales": (SalesOptions, DemandOptions),
    "The model and its answers": (MixtureOptions,),
    "Sampling": (ChainOptions,),
    "Where it runs": (ComputingOptions,),
    "MLflow": (TrackingOptions,),
}
