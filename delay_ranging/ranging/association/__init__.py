"""The default method: soft association of paths, weighed by a model fitted on simulated rooms.

At each observer, candidate matches compete for their paths and vote for their shift (`voting`). The
votes of up to six observers with a common clock are pooled, and `spans` scores every distance and
offset. Summing out the offset leaves the likelihood over distance, in steps of 5 cm. Observers with
unknown clocks are scored one by one, and added with less than full weight.
"""
