"""Chains as Ray actors: their scheduling and recovery, and the in-process twin."""
