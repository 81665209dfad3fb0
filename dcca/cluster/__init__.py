"""Clusters from small profiles: local processes, an existing scheduler, SLURM or Kubernetes."""

from dcca.cluster._connect import connect, render

__all__ = ["connect", "render"]
