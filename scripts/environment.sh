# shellcheck shell=bash
# Sourced by the other scripts. `enter_ros` prepares what is missing under .ros-env/ and enters it.
# DELAY_RANGING_WHEELS=kilted|jazzy asks for the wheels of that distribution.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)
requirements=$root/scripts/requirements
extra_packages=()

fail() {
  echo "delay_ranging: $*" >&2
  exit 1
}

# once NAME FINGERPRINT MESSAGE COMMAND...: run COMMAND unless it has passed for this fingerprint.
once() {
  local stamp=$workspace/$1.done log=$workspace/$1.log fingerprint message=$3
  fingerprint=$(cksum <<<"$root $2")
  shift 3
  [[ -f $stamp && $(<"$stamp") == "$fingerprint" ]] && return
  mkdir -p "$workspace"
  touch "$root/.ros-env/COLCON_IGNORE"
  (
    flock 9
    [[ -f $stamp && $(<"$stamp") == "$fingerprint" ]] && exit
    echo "delay_ranging: $message" >&2
    rm -f "$stamp"
    if ! "$@" >"$log" 2>&1 </dev/null 9>&-; then
      tail -n 25 "$log" >&2
      fail "that failed; the whole log is $log"
    fi
    echo "$fingerprint" >"$stamp"
  ) 9>"$workspace/lock" || exit
}

check_commands() {
  local command
  for command in "$@"; do
    command -v "$command" >/dev/null ||
      fail "$command is missing. On Debian or Ubuntu: sudo apt install $packages"
  done
}

check_wheels_can_work() {
  local otherwise="Install ROS 2 Humble, Jazzy, Kilted or Lyrical, and source its setup.bash."
  [[ $(uname -sm) == "Linux x86_64" ]] ||
    fail "no ROS 2 is sourced, and its wheels exist only for Linux on x86_64. $otherwise"
  check_commands python3 cmake make c++ flock
  python3 -c 'import sys; sys.exit(not (3, 10) <= sys.version_info[:2] <= (3, 13))' ||
    fail "no ROS 2 is sourced, and its wheels need Python 3.10 to 3.13, not $(python3 -V). $otherwise"
  python3 -c 'import ensurepip, os, sysconfig; os.stat(sysconfig.get_path("include") + "/Python.h")' \
    2>/dev/null || fail "Python's venv module or headers are missing: sudo apt install $packages"
}

install_wheels() {
  [[ $(cat "$venv/made-in" 2>/dev/null) == "$root" ]] || {
    rm -rf "$venv" "$workspace"/{build,install,tools.done,build.done}
    python3 -m venv "$venv" && echo "$root" >"$venv/made-in"
  } &&
    "$venv/bin/python" -m pip install --no-compile -r "$requirements/$1.txt" &&
    "$venv/bin/python" "$root/scripts/repair_wheels.py"
}

enter_wheels() {
  local packages="build-essential cmake python3-dev python3-venv util-linux"
  [[ $1 == kilted || $1 == jazzy ]] || fail "DELAY_RANGING_WHEELS must be kilted or jazzy, not $1"
  workspace=$root/.ros-env/$1-wheels
  venv=$workspace/venv
  [[ -f $workspace/wheels.done ]] || check_wheels_can_work
  once wheels "$(cat "$requirements"/{"$1",runtime}.txt)" \
    "installing the wheels of ROS 2 $1 into ${workspace#"$root"/} (about a minute)" \
    install_wheels "$1"
  export DELAY_RANGING_WHEELS=$1 ROS_DISTRO=$1 AMENT_PREFIX_PATH=$venv CMAKE_PREFIX_PATH=$venv
  export ROS_AUTOMATIC_DISCOVERY_RANGE=${ROS_AUTOMATIC_DISCOVERY_RANGE:-LOCALHOST}
  # tf2_msgs has no wheel.
  [[ -d $workspace/install/tf2_msgs && -f $workspace/build.done ]] || extra_packages=("$root/test/tf2_msgs")
}

prepare_sourced_ros() {
  python3 -c 'import matplotlib, numpy, rclpy, scipy, serial, tqdm, yaml' || {
    echo "Install what package.xml lists: rosdep install --from-paths $root --ignore-src"
    return 1
  }
  python3 -m venv --system-site-packages --without-pip "$venv"
}

enter_sourced_ros() {
  local packages="build-essential cmake python3-colcon-common-extensions util-linux"
  workspace=$root/.ros-env/$ROS_DISTRO
  venv=$workspace/venv
  check_commands colcon cmake make c++ flock
  once venv "" "using the sourced ROS 2 $ROS_DISTRO" prepare_sourced_ros
}

build() {
  # CMake refuses headers from inside the source folder, where the wheels are: build from links.
  local links=$workspace/src/delay_ranging
  mkdir -p "$links"
  ln -sf "$root"/{CMakeLists.txt,package.xml,config,delay_ranging,kernels,launch,msg,scripts,srv} "$links"
  # From scratch if the checkout has moved, since CMake's cache holds absolute paths.
  grep -qsxF "CMAKE_HOME_DIRECTORY:INTERNAL=$links" "$workspace/build/delay_ranging/CMakeCache.txt" ||
    rm -rf "$workspace/build/delay_ranging" "$workspace/install/delay_ranging"
  [[ ! -d $workspace/install ]] || find "$workspace/install" -xtype l -delete
  cd "$workspace" &&
    colcon build --symlink-install --base-paths "$links" "${extra_packages[@]}" \
      --cmake-force-configure --cmake-args -DBUILD_TESTING=OFF
}

# Python comes straight from the checkout and other files are links, so only these need a build.
build_inputs() {
  cd "$root" && cat package.xml CMakeLists.txt scripts/executable.in kernels/* msg/*.msg srv/*.srv &&
    { find launch config -type f -not -name '*.pyc'; ls -d delay_ranging/nodes/*_node*; } | LC_ALL=C sort
}

enter_ros() {
  if [[ -z ${DELAY_RANGING_WHEELS:-} && -n ${ROS_DISTRO:-} && -n ${AMENT_PREFIX_PATH:-} ]]; then
    enter_sourced_ros
  else
    enter_wheels "${DELAY_RANGING_WHEELS:-kilted}"
  fi
  export VIRTUAL_ENV=$venv PATH=$venv/bin:$PATH
  # Container images often forbid bytecode, and then every node compiles SciPy anew as it starts.
  unset PYTHONDONTWRITEBYTECODE
  export PYTHONPYCACHEPREFIX=$workspace/bytecode
  once build "$(build_inputs)" "building the package" build
  set +u
  # shellcheck disable=SC1091
  source "$workspace/install/local_setup.bash"
  set -u
  export PYTHONPATH=$root${PYTHONPATH:+:$PYTHONPATH}
}

install_test_tools() {
  once tools "$(cat "$requirements/test.txt")" "installing the test tools" \
    python3 -m pip install --no-compile -r "$requirements/test.txt"
}
