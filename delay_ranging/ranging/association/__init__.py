"""The default method: soft association of paths, weighed by a model fitted on simulated rooms."""
