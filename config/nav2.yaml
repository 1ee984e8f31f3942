# Nav2 for the simulated robot of drive.launch.py; see docs/navigation.md.
# Planner, behaviours and checkers are Nav2's defaults, as their names differ between releases.
controller_server:
  ros__parameters:
    controller_frequency: 10.0
    # Kilted and Lyrical would send TwistStamped, and shut out a teleop node that sends Twist.
    enable_stamped_cmd_vel: false
    FollowPath:
      plugin: nav2_regulated_pure_pursuit_controller::RegulatedPurePursuitController
      desired_linear_vel: 0.4  # Lyrical warns that it is now max_linear_vel, but takes it
      lookahead_dist: 0.5
      rotate_to_heading_angular_vel: 1.0
      transform_tolerance: 0.5
    goal_checker:
      xy_goal_tolerance: 0.15
      yaw_goal_tolerance: 0.2

behavior_server:
  ros__parameters:
    enable_stamped_cmd_vel: false
    transform_tolerance: 0.5

bt_navigator:
  ros__parameters:
    transform_tolerance: 0.5
    default_server_timeout: 500  # milliseconds; the default of 20 is too short for a busy computer

# The robot has no lidar, so both costmaps hold only the map.
global_costmap:
  global_costmap:
    ros__parameters:
      global_frame: map
      robot_radius: 0.2
      resolution: 0.05
      update_frequency: 1.0
      # From Jazzy on, it gives up on map -> base_link after 60 s by default.
      initial_transform_timeout: 86400.0
      plugins: [static_layer, inflation_layer]
      static_layer: {plugin: "nav2_costmap_2d::StaticLayer", map_topic: /map}
      inflation_layer: {plugin: "nav2_costmap_2d::InflationLayer", inflation_radius: 0.55}

local_costmap:
  local_costmap:
    ros__parameters:
      global_frame: odom
      robot_radius: 0.2
      resolution: 0.05
      rolling_window: true
      width: 3
      height: 3
      initial_transform_timeout: 86400.0
      plugins: [static_layer, inflation_layer]
      static_layer: {plugin: "nav2_costmap_2d::StaticLayer", map_topic: /map}
      inflation_layer: {plugin: "nav2_costmap_2d::InflationLayer", inflation_radius: 0.55}
