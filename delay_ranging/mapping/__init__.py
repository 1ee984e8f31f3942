"""From drives to a radio map, first or updated.

time base    `drives`: finding each beacon's stored paths in a frame measures the clocks' offsets
first route  `first_route`: route and observers are fitted to odometry and the earliest paths
shape        `revisits`, `walls`, `detours`: without poses, these keep a long aisle straight
landmarks    `learning`: paths are a Poisson process of landmarks and clutter
one cost     `adjustment`: paths, odometry, poses, beacons and an earlier map are its robust factors
verdict      `validation`, `report`: frames that were kept out of the fit are located on the map

`radio_map.landmarks` derives each landmark's uncertainty from where it was seen, and
`radio_map.likelihood` lays a frame on the map.
"""
