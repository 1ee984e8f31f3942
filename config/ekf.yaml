# robot_localization's ekf_node as the owner of map -> odom; see docs/navigation.md.
# The robot's own driver, or a second EKF, must broadcast odom -> base_link.
/**:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true
    print_diagnostics: true
    # Longer than the odometry's period. Else the filter predicts past the newest odom -> base_link,
    # and map -> odom gets a sawtooth.
    sensor_timeout: 0.2

    publish_tf: true
    transform_time_offset: 0.2
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    world_frame: map

    # Our poses carry the stamp of their radio frame, which is older than the odometry's.
    smooth_lagged_data: true
    history_length: 1.0

    # Flags: x, y, z, roll, pitch, yaw; their velocities; then the accelerations in x, y, z.
    odom0: odom
    odom0_config: [false, false, false, false, false, false,
                   true,  true,  false, false, false, true,
                   false, false, false]
    odom0_differential: false
    odom0_queue_size: 10

    # Position and yaw. Until our heading is known, its variance of 1000 gives it no weight.
    pose0: robot/pose
    pose0_config: [true,  true,  false, false, false, true,
                   false, false, false, false, false, false,
                   false, false, false]
    # Our position is absolute. Differential mode would turn it into velocities, whose errors add
    # up, and relative mode would move the map's origin to the first pose.
    pose0_differential: false
    pose0_relative: false
    pose0_queue_size: 10
    # No rejection threshold: it would shut out the jump after the robot has been carried away.

    # The default claims to know the starting pose and heading. Written in full for Humble.
    # The launch argument initial_yaw lowers the variance of yaw.
    initial_estimate_covariance: [
      9.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 9.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 3.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0]
