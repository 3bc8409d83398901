"""Every guess about sizes and coordinates. A bad guess costs time or a proof, and nothing else."""
