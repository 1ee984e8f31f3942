rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data:
    delay_ranging_derived: 'true'
    delay_ranging_version: '1'
    name:/n007/ground_truth: '007'
    name:/odom: ''
    name:/tag_1/ground_truth: tag-1
    name:/tag_1/odom: tag-1
    name:/tag_12/odom: tag_1
  duration:
    nanoseconds: 700000002
  files:
  - duration:
      nanoseconds: 700000002
    message_count: 12
    path: bag_v1.mcap
    starting_time:
      nanoseconds_since_epoch: 0
  message_count: 12
  relative_file_paths:
  - bag_v1.mcap
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 0
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 1
    topic_metadata:
      name: /tag_1/ground_truth
      offered_qos_profiles: ''
      serialization_format: cdr
      type: geometry_msgs/msg/PoseStamped
      type_description_hash: 
        RIHS01_10f3786d7d40fd2b54367835614bff85d4ad3b5dab62bf8bca0cc232d73b4cd8
  - message_count: 1
    topic_metadata:
      name: /tag_1/odom
      offered_qos_profiles: ''
      serialization_format: cdr
      type: nav_msgs/msg/Odometry
      type_description_hash: 
        RIHS01_3cc97dc7fb7502f8714462c526d369e35b603cfc34d946e3f2eda2766dfec6e0
  - message_count: 4
    topic_metadata:
      name: /cir
      offered_qos_profiles: ''
      serialization_format: cdr
      type: delay_ranging/msg/Cir
      type_description_hash: 
        RIHS01_088ff0b1a56382bec1533454ce3bc0ded6d937840e468b8d2571514eb198a4fd
  - message_count: 3
    topic_metadata:
      name: /mpcs
      offered_qos_profiles: ''
      serialization_format: cdr
      type: delay_ranging/msg/MpcArray
      type_description_hash: 
        RIHS01_c809bda4a1d3f0c1f55498297cff74d63b10f5924d23183102f43393b94b0bb2
  - message_count: 1
    topic_metadata:
      name: /tag_12/odom
      offered_qos_profiles: ''
      serialization_format: cdr
      type: nav_msgs/msg/Odometry
      type_description_hash: 
        RIHS01_3cc97dc7fb7502f8714462c526d369e35b603cfc34d946e3f2eda2766dfec6e0
  - message_count: 1
    topic_metadata:
      name: /odom
      offered_qos_profiles: ''
      serialization_format: cdr
      type: nav_msgs/msg/Odometry
      type_description_hash: 
        RIHS01_3cc97dc7fb7502f8714462c526d369e35b603cfc34d946e3f2eda2766dfec6e0
  - message_count: 1
    topic_metadata:
      name: /n007/ground_truth
      offered_qos_profiles: ''
      serialization_format: cdr
      type: geometry_msgs/msg/PoseStamped
      type_description_hash: 
        RIHS01_10f3786d7d40fd2b54367835614bff85d4ad3b5dab62bf8bca0cc232d73b4cd8
  version: 8
