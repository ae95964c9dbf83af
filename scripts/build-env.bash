# Builds what is stale in the environment. Sourced by scripts/with-env, which sets the variables.

log=$home/build.log
clear_line=
if [[ -t 2 ]]; then clear_line=$'\r\e[K'; fi

say() { echo "$clear_line""with-env: $*"; }
fail() { say "$*" && exit 3; }

# Runs a command with its output in the log, and shows the end of the log if it fails.
logged() {
  local what=$1
  shift
  "$@" >>"$log" 2>&1 && return
  tail -n 25 "$log"
  fail "could not $what. The whole log is $log"
}

# On a terminal: keeps one line up to date with the time taken and the log's last line.
show_progress() {
  local builder=$1
  while sleep 0.5 && kill -0 "$builder" 2>/dev/null; do
    printf '%s%4d s  %.68s' "$clear_line" $SECONDS "$(tail -n 1 "$log" | tr -cd '[:print:]')"
  done
}

check_tools() {
  local missing=()
  command -v "${CC:-cc}" >/dev/null || missing+=("a C compiler")
  command -v "${CXX:-c++}" >/dev/null || missing+=("a C++ compiler")
  command -v make >/dev/null || missing+=(make)
  command -v cmake >/dev/null || missing+=(CMake)
  ((${#missing[@]} == 0)) && return
  local list
  printf -v list '%s, ' "${missing[@]}"
  fail "building the ROS messages needs ${list%, }." \
    "On Debian or Ubuntu: sudo apt-get install build-essential cmake"
}

find_python() {
  local candidates=(python3 python3.11 python3.12 python3.10) newest=12
  if [[ $ros != wheels ]]; then candidates=(/usr/bin/python3 python3) newest=99; fi
  if [[ -n ${STLAMS_PYTHON:-} ]]; then candidates=("$STLAMS_PYTHON"); fi
  for python in "${candidates[@]}"; do
    "$python" -c "import sys; sys.exit(not (3, 10) <= sys.version_info[:2] <= (3, $newest))" \
      2>/dev/null && return
  done
  fail "found no Python 3.10 to 3.12, which the ROS wheels need (tried ${candidates[*]})." \
    "Install one, or name it in STLAMS_PYTHON."
}

make_venv() {
  find_python
  "$python" -c 'import ensurepip, os, sys, sysconfig
sys.exit(not os.path.exists(sysconfig.get_path("include") + "/Python.h"))' 2>/dev/null ||
    fail "$python lacks its venv module or its headers." \
      "On Debian or Ubuntu: sudo apt-get install python3-venv python3-dev"
  if [[ $ros == wheels && $(uname -sm) != "Linux x86_64" ]]; then
    fail "the ROS wheels exist for Linux on x86-64 only. Source a ROS 2 distribution first."
  fi
  say "making a new environment in $home"
  rm -rf "$home"/*.stamp "$venv" "$package"
  local options=()
  if [[ $ros != wheels ]]; then options=(--system-site-packages); fi
  logged "make a virtual environment" "$python" -m venv "${options[@]}" "$venv"
  echo "$place" >"$home/place.stamp"
}

install_torch() {
  local version
  version=$(sed -n 's/^torch==//p' "$root/constraints.txt")
  "${pip[@]}" --no-deps "torch==$version+cpu" >>"$log" 2>&1 && return
  say "pip is offered no CPU build of PyTorch, so it takes the CUDA build: about 3 GB."
  say "Only 'stlams pem fit', '--method is-ce' and their tests need it. To do without, press"
  say "Ctrl-C and export STLAMS_WITHOUT=pem"
}

install_libraries() {
  local pip=("$venv/bin/python" -m pip install --disable-pip-version-check --no-compile)
  local names=colcon name
  # Some tested versions have no release for Python 3.10, where pip chooses by setup.py alone.
  if [[ ! -d $venv/lib/python3.10 ]]; then pip+=(--constraint "$root/constraints.txt"); fi
  if [[ $ros == wheels ]]; then names+=,ros; fi
  for name in "${extras[@]}"; do names+=,$name; done
  say "installing the Python libraries, with the extras $names. Log: $log"
  touch "$home/installing"
  if [[ $names == *,pem* ]]; then install_torch; fi
  # A failure may be the network's, and then pip has left whole packages only.
  trap 'rm -f "$home/installing"' EXIT
  trap 'trap - EXIT; exit 130' INT TERM HUP
  logged "install the Python libraries" "${pip[@]}" --editable "$root[$names]"
  rm "$home/installing"
  # pip would do this on one core, and to the libraries' own tests too.
  "$venv/bin/python" -m compileall -qq -j 0 -x '/tests/' "$venv"/lib/python3*/site-packages || true
  for name in libraries "${extras[@]}"; do echo "$libraries" >"$home/$name.stamp"; done
}

build_messages() {
  local unity=OFF # tried with the wheels' generators alone
  if [[ $ros == wheels ]]; then unity=ON; fi
  say "building the ROS messages"
  rm -f "$home/messages.stamp"
  logged "build the ROS messages" "$root/scripts/ros/build-messages" "$venv" "$package" $unity
  echo "$messages" >"$home/messages.stamp"
}

# A small estimate fills Numba's cache. If it fails, the first real one compiles, or says why not.
compile_kernels() {
  rm -rf "$home/first-run"
  # A background job ignores Ctrl-C unless it is told otherwise.
  (trap - INT && cd "$root" && exec "$venv/bin/python" -m stlams_ros estimate -n 40 \
    --set sampling.workers=1 --out "$home/first-run") >"$home/kernels.log" 2>&1 9>&- || true
  rm -rf "$home/first-run"
}

is_fresh messages "$messages" || check_tools
mkdir -p "$home" && touch "$home/COLCON_IGNORE" ||
  fail "cannot write to $home. Name another folder in STLAMS_ENV."
# Inherited by pip and colcon, so it is held until they end even if this script is killed.
exec 9>"$home/lock"
flock --nonblock 9 || { say "waiting for another build of $home" && flock 9; }
all_fresh && exit

# Another Python's packages must not count as installed here. A distribution's are needed.
unset _ROS_WHEELS_BOOTSTRAP_COMPLETE PYTHONHOME
if [[ $ros == wheels ]]; then unset PYTHONPATH AMENT_PREFIX_PATH CMAKE_PREFIX_PATH; fi

: >"$log"
if [[ -t 2 ]]; then
  builder=$BASHPID
  show_progress "$builder" 9>&- &
  progress=$!
fi
# A venv cannot be moved, and an interrupted pip may have left half a package in it.
if [[ ! -x $venv/bin/python || -e $home/installing ]] || ! is_fresh place "$place"; then
  check_tools
  make_venv
  install_libraries
  say "compiling the simulation's kernels, beside the next step"
  compile_kernels &
  kernels=$!
fi
libraries_are_fresh || install_libraries
is_fresh messages "$messages" || build_messages
if [[ -n ${kernels:-} ]]; then
  echo "compiling the simulation's kernels" >>"$log"
  wait "$kernels"
fi
if [[ -n ${progress:-} ]]; then kill "$progress"; fi
say "the environment is ready, after $SECONDS s"
