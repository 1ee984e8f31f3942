# The extractor node. `ros2 param describe` and docs/ros.md list every parameter.
/**:
  ros__parameters:
    cir_topics: [cir]
    max_backlog: 0.5
