"""Scheduling: the tasks of sweeps, analyses and fits, on this machine's threads or on a cluster."""
