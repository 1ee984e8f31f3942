"""One plan per launch file, run by `ros2 launch` or by `delay-ranging-launch`."""
