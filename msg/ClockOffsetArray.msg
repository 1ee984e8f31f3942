# The clocks of all observers that are currently known.

std_msgs/Header header  # stamp: host time of the frame at which they hold; frame_id: unused
ClockOffset[] offsets   # in any order
