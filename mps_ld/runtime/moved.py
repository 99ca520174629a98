"""Modules that have moved. Pickles name a class by its module, so the old names must still import."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "mpo_builders.balance": "mpo_builders.tables.balance",
    "mpo_builders.layout": "mpo_builders.tables.layout",
    "mpo_builders.sparse": "mpo_builders.operators.sparse",
    "mps_ld.cloning": "mps_ld.api.clone",
    "mps_ld.evolution": "mps_ld.api.evolve",
    "mps_ld.loading": "mps_ld.studies.load",
    "mps_ld.models": "mps_ld.api.models",
    "mps_ld.problems": "mps_ld.runtime.warning_classes",
    "mps_ld.sampling": "mps_ld.api.sample",
    "mps_ld.solution": "mps_ld.results.solution",
    "mps_ld.solvers.driven.pair": "mps_ld.tensor.pair",
    "mps_ld.solvers.infinite.cell": "mps_ld.tensor.cell",
    "mps_ld.solving": "mps_ld.api.solve",
    "mps_ld.spectra": "mps_ld.api.spectrum",
    "mps_ld.trajectory": "mps_ld.results.trajectory",
}
# These are gone, but for stand-ins for their classes.
_GONE = (
    "solvers solvers.driven solvers.infinite solvers.settings measure measure.mps measure.vectors "
    "results.measure results.measure.mps results.measure.pair results.measure.vectors results.measure.cell"
)
MOVED |= {f"mps_ld.{name}": "mps_ld.results.pickles" for name in _GONE.split()}


class _Forwarder:
    """Python's finder and loader for the old names: each gives a stand-in with the new module's contents."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        contents = vars(importlib.import_module(MOVED[module.__name__]))
        vars(module).update({name: value for name, value in contents.items() if not name.startswith("__")})


def forward_old_names() -> None:
    """Let the old names be imported."""
    sys.meta_path.append(_Forwarder())
