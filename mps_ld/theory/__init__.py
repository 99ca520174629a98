"""Closed forms and variational results to compare the numerics with."""

from .free_fermions import free_fermion_psi, free_fermion_psi_per_site

__all__ = ["free_fermion_psi", "free_fermion_psi_per_site"]
