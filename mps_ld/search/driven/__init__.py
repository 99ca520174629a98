"""The search without detailed balance."""
