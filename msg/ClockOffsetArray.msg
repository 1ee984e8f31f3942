# The clocks of all observers that are currently known.

std_msgs/Header header  # stamp: that of the newest estimate; frame_id: unused
ClockOffset[] offsets   # in any order
