"""From ranges to poses.

Each mobile has a few rival places. Each holds Gaussians over position, velocity, heading, the
odometry's errors, and errors of the radio and the map that change only as the mobile moves. Ranges
and a map's paths are two sensor models of this one filter.

predict  `motion`, `places`: along the odometry and, as a rival account, at a wandering velocity
correct  `correction`: the frame's whole likelihood, so no one range or observer rules a place out
search   `range_sensor`, `map_sensor`: a place that explains this frame alone becomes a rival
weigh    `rivals`: places gain or lose odds by the metre driven, not by the frame
doubt    `displacement`: where a reflector has moved, the wheels carry the pose
report   `pose`: the likeliest place, with a covariance that spans all rivals
"""
