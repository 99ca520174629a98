"""Many solves put together: scans, derivatives and the transition."""
