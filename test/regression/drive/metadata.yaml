rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data:
    delay_ranging_derived: 'true'
    delay_ranging_version: '1'
    name:/robot/ground_truth: robot
    name:/robot/odom: robot
  duration:
    nanoseconds: 19960633228
  files:
  - duration:
      nanoseconds: 19960633228
    message_count: 2074
    path: drive.mcap
    starting_time:
      nanoseconds_since_epoch: 0
  message_count: 2074
  relative_file_paths:
  - drive.mcap
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 0
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 200
    topic_metadata:
      name: /robot/ground_truth
      offered_qos_profiles: ''
      serialization_format: cdr
      type: geometry_msgs/msg/PoseStamped
      type_description_hash: 
        RIHS01_10f3786d7d40fd2b54367835614bff85d4ad3b5dab62bf8bca0cc232d73b4cd8
  - message_count: 200
    topic_metadata:
      name: /robot/odom
      offered_qos_profiles: ''
      serialization_format: cdr
      type: nav_msgs/msg/Odometry
      type_description_hash: 
        RIHS01_3cc97dc7fb7502f8714462c526d369e35b603cfc34d946e3f2eda2766dfec6e0
  - message_count: 1674
    topic_metadata:
      name: /cir
      offered_qos_profiles: ''
      serialization_format: cdr
      type: delay_ranging/msg/Cir
      type_description_hash: 
        RIHS01_088ff0b1a56382bec1533454ce3bc0ded6d937840e468b8d2571514eb198a4fd
  version: 8
