# The ranging node. `ros2 param describe` and docs/ros.md list every parameter.
/**:
  ros__parameters:
    # Observers may share a topic or have their own. Write [""] for none.
    cir_topics: [cir]
    mpc_topics: [mpcs]
    # Raise if observers' messages arrive far apart, as over a poor wireless link.
    frame_wait: 0.08
    max_backlog: 0.5
