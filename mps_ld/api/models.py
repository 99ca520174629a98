"""The models, and the means to state one, for `mps_ld` to export."""

from mpo_builders import *  # noqa: F403
