"""Closed forms and variational results to compare the numerics with."""

from .closed_forms import a_model, a_model_history
from .exclusion import asep_low_density_psi, asep_maximal_current_psi, asep_ring_psi
from .free_fermions import free_fermion_psi, free_fermion_psi_per_site
from .mean_field import mean_field_aa, mean_field_fa
from .variational import variational_bound, variational_free_energy

__all__ = [
    "a_model",
    "a_model_history",
    "asep_low_density_psi",
    "asep_maximal_current_psi",
    "asep_ring_psi",
    "free_fermion_psi",
    "free_fermion_psi_per_site",
    "mean_field_aa",
    "mean_field_fa",
    "variational_bound",
    "variational_free_energy",
]
