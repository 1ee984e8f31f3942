# The tracking node. `ros2 param describe` and docs/ros.md list every parameter.
/**:
  ros__parameters:
    map_frame: map
    # Exactly one node may own map -> odom. navigation.launch.py turns this on when that is us.
    tf_broadcast: false
    transform_tolerance: 1.0
    # Raise to about 1.0 for people, and for robots that dart about without odometry.
    acceleration_noise: 0.4
    # Raise for wheels that slip.
    odometry_noise: 0.02
    late_window: 1.0
    max_coast: 30.0
