# The mapping node. `ros2 param describe` and docs/ros.md list every parameter.
/**:
  ros__parameters:
    # With these, the kept versions reach back over three hours of work.
    update_period: 600.0
    kept_versions: 20
