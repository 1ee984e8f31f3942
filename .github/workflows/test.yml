name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ros:
    name: ROS 2 ${{ matrix.distribution }}
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        distribution: [humble, jazzy, kilted, lyrical]
    container:
      image: ros:${{ matrix.distribution }}-ros-base
      # For the network namespaces that the tests make.
      options: --cap-add NET_ADMIN --cap-add SYS_ADMIN --shm-size 1g
    defaults:
      run:
        shell: bash
        working-directory: src/delay_ranging
    steps:
      - uses: actions/checkout@v4
        with:
          path: src/delay_ranging
      - name: Install what package.xml lists
        env:
          PIP_BREAK_SYSTEM_PACKAGES: "1"  # rosdep installs rosbags with pip
        run: |
          apt-get update
          apt-get install -y python3-pip python3-venv
          rosdep update --rosdistro "$ROS_DISTRO"
          rosdep install -y --from-paths . --ignore-src
      - name: Build in a plain workspace, and launch from it
        working-directory: .
        run: |
          source "/opt/ros/$ROS_DISTRO/setup.bash"
          colcon build
          source install/setup.bash
          ros2 launch delay_ranging sim.launch.py duration:=5 record:=bag
          ros2 bag info bag | grep -E '/robot/pose .*Count: [1-9]'
      - name: Lint, types and tests
        run: |
          source "/opt/ros/$ROS_DISTRO/setup.bash"
          scripts/test

  without-ros:
    name: ${{ matrix.command }}
    runs-on: ubuntu-22.04
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        command: [scripts/test, scripts/test-compatibility oldest]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.10"
      - run: ${{ matrix.command }}
