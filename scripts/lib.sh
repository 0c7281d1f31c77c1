# What the scripts share. Each function does nothing, quickly, when nothing is missing.

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

say() { printf '==> %s\n' "$*" >&2; }

die() {
  printf '%s: %s\n' "$0" "$*" >&2
  exit 1
}

have() { command -v "$1" >/dev/null; }

as_root() {
  if ((EUID == 0)); then
    "$@"
  elif have sudo; then
    sudo "$@"
  else
    die "there is no sudo here. Run this as root, then try again: $*"
  fi
}

install_system_packages() {
  have apt-get || die "install what Debian calls $* with your package manager, then try again"
  say "Installing $*"
  # One broken repository fails the update, though the others may well have what we need.
  as_root apt-get update -qq || true
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --yes --no-install-recommends "$@" >&2
}

# Takes NEED=PACKAGE pairs, where NEED is a program or an absolute path, and installs the packages of those not found.
install_missing() {
  local pair need packages=()
  for pair; do
    need=${pair%%=*}
    if [[ $need == /* && -e $need ]] || have "$need"; then continue; fi
    packages+=("${pair#*=}")
  done
  ((${#packages[@]})) || return 0
  install_system_packages "${packages[@]}"
}

require_node() {
  have node && have npm || die 'install Node.js 20.20 or later, with npm: see https://nodejs.org'
  local major minor
  IFS=. read -r major minor _ < <(node --version)
  major=${major#v}
  ((major > 20 || (major == 20 && minor >= 20))) || die "Node.js 20.20 or later is needed, and this is $(node --version)"
}

install_fuse() {
  if [[ $(uname) == Darwin ]]; then
    [[ -d /Library/Filesystems/macfuse.fs ]] || die 'install macFUSE: see native-notes/'
  else
    install_missing fusermount3=fuse3
  fi
}

# Prints why the JavaScript fails, if it does.
failure_of() { (cd "$ROOT" && node --eval "try { $1 } catch (error) { console.log(error.message) }" 2>&1) || echo 'Node crashed'; }

# fuse-native, the only binding on Node 20, links against libfuse 2, which the fuse3 package does not bring.
install_libfuse() {
  [[ ${BUCKETMOUNT_FUSE_BINDING-} != fuse-native && -z $(failure_of "require('fuse-napi')") ]] && return
  [[ $(failure_of "require('fuse-native')") == *libfuse.so.2* ]] || return 0
  # Where the package has become libfuse2t64, apt still knows it by this name.
  install_system_packages libfuse2
}

# Opening a database is what loads the addon, which suits one major version of Node only.
sqlite_failure() { failure_of "require('better-sqlite3')(':memory:').close()"; }

# better-sqlite3 is compiled wherever its prebuilt addon cannot be downloaded.
npm_with_compiler() (
  install_missing c++=g++ make=make python3=python3
  # npm may be set to use the headers of another Node, or be unable to download any.
  prefix=$(node --print 'path.join(process.execPath, "../..")')
  [[ ! -e $prefix/include/node/node.h ]] || export npm_config_nodedir=$prefix
  cd "$ROOT" && npm "$@" >&2
)

install_packages() {
  require_node
  if ! node "$ROOT/scripts/check-packages.js"; then
    say 'Installing the npm packages, which can take a few minutes'
    npm_with_compiler ci --include=dev
  fi
  [[ -n $(sqlite_failure) ]] || return 0
  say "Rebuilding the SQLite addon for Node.js $(node --version), which can take a few minutes"
  npm_with_compiler rebuild better-sqlite3
  local failure
  failure=$(sqlite_failure)
  [[ -z $failure ]] || die "the SQLite addon still does not load: $failure"
}

build() {
  local stamp=$ROOT/dist/bucketmount.1
  [[ -e $stamp && -z $(find "$ROOT/src" "$ROOT/tsconfig.json" -newer "$stamp" -print -quit) ]] && return
  say 'Building'
  if ! (cd "$ROOT" && npm run --silent build >&2); then
    rm -f "$stamp"
    die 'the build failed'
  fi
  touch "$stamp"
}
