#!/bin/sh
# Tahoe in one file: this script, then the program and the Deno runtime, each gzipped.
# The first run unpacks them into a private cache; every run then becomes the runtime, by exec.
# Variables start with _t_ so that none overwrites one that the caller exported.

# Tuning. By default glibc maps and unmaps every large buffer, and the page faults then cost more
# than the cryptography does.
export MALLOC_MMAP_THRESHOLD_="${MALLOC_MMAP_THRESHOLD_:-33554432}"
export MALLOC_TRIM_THRESHOLD_="${MALLOC_TRIM_THRESHOLD_:-16777216}"
export MALLOC_ARENA_MAX="${MALLOC_ARENA_MAX:-1}"

# Settings meant for the caller's other programs, which would move our ports or load other code.
unset DENO_SERVE_ADDRESS DENO_SERVE_AUTOMATIC_COMPRESSION DENO_COMPAT NODE_OPTIONS
export DENO_NO_UPDATE_CHECK=1 DENO_NO_PACKAGE_JSON=1 DENO_DISABLE_NODE_SHIM=1

case $0 in
  /*) export TAHOE_EXECUTABLE="$0" ;;
  *) export TAHOE_EXECUTABLE="$PWD/${0#./}" ;;
esac

# Nobody but us and root can write to the cache, or put another in its place.
_t_private() {
  [ -O "$_t_cache" ] || return
  if [ -O "$_t_cache/.." ]; then set --; else set -- -user 0; fi
  [ "$(find "$_t_cache/.." "$_t_cache" -prune -type d "(" \
    -name .. "$@" "(" -perm -1000 -o ! -perm -020 ! -perm -002 ")" -o \
    ! -name .. ! -perm -020 ! -perm -002 ")" -print)" = "$_t_cache/..
$_t_cache" ]
}

# Files are checked by mode and size: hashing 100 MB at each start would cost more than the command.
# _t_sound PATH...: no links, nothing that others can change, and a runtime of the right size.
_t_sound() {
  _t_faults=$(find "$@" -perm -020 -o -perm -002 -o ! -type f ! -type d -o \
    -name 'deno-*' ! "(" -type f -size @RUNTIME_SIZE@c ")" 2>&1) && [ -z "$_t_faults" ]
}

# The words that wc prints for the chunks, up to their total.
_t_has_sizes() {
  set -- $(cd "$_t_chunks" 2>/dev/null && exec wc -c @CHUNK_NAMES@ 2>/dev/null)
  case $* in "@CHUNK_SIZES@ "*) ;; *) return 1 ;; esac
}

# _t_unpack OFFSET LENGTH
_t_unpack() {
  tail -c "+$(($1 + 1))" <"$TAHOE_EXECUTABLE" | head -c "$2" | gzip -dc >"$_t_draft/unpacked"
}

# Runs that race each rename whole files into place.
_t_install_program() {
  _t_sound "$_t_chunks" && _t_has_sizes && return
  _t_unpack @PROGRAM_OFFSET@ @PROGRAM_LENGTH@ || return
  (cd "$_t_draft" && . ./unpacked) || return
  sync "$_t_draft"/*.mjs
  [ ! -L "$_t_chunks" ] || rm -f "$_t_chunks"
  mkdir -p "$_t_chunks" && chmod 700 "$_t_chunks" && mv -f "$_t_draft"/*.mjs "$_t_chunks" || return
  _t_sound "$_t_chunks" && _t_has_sizes || { echo "$_t_chunks is damaged"; return 1; }
}

_t_install_runtime() {
  [ -x "$_t_runtime" ] && _t_sound "$_t_runtime" && return
  _t_unpack @RUNTIME_OFFSET@ @RUNTIME_LENGTH@ || return
  sync "$_t_draft/unpacked"
  chmod 700 "$_t_draft/unpacked" && mv -f "$_t_draft/unpacked" "$_t_runtime" || return
  [ -x "$_t_runtime" ] && _t_sound "$_t_runtime" ||
    { echo "programs cannot be run from there"; return 1; }
}

_t_install() {
  umask 077
  mkdir -p "$_t_cache" || return
  _t_private || { echo "it is a link, or someone else owns it or can change it"; return 1; }
  _t_draft=
  trap 'rm -rf "$_t_draft"' EXIT
  trap 'exit 1' HUP INT TERM
  # Left by runs that were killed.
  find "$_t_cache" -name 'draft.*' -prune -mtime +0 -exec rm -rf {} +
  _t_draft=$(mktemp -d "$_t_cache/draft.XXXXXX") || return
  _t_install_program && _t_install_runtime || return
  # Deno parses a file that is new to it, and a node that did so would keep 25 MB from that.
  "$_t_runtime" cache --quiet --no-config --no-lock --no-npm --no-remote "$_t_chunks"/*.mjs || :
}

_t_use() {
  case $1 in /*) ;; *) return 1 ;; esac
  _t_cache=$1
  _t_chunks="$1/tahoe-@PROGRAM_KEY@"
  _t_program="$_t_chunks/main.mjs"
  _t_runtime="$1/deno-@RUNTIME_KEY@"
  # This holds V8's code cache, so it must be as private as the program.
  export DENO_DIR="$1/deno"
  _t_private && [ -x "$_t_runtime" ] && _t_sound "$_t_runtime" "$_t_chunks" && _t_has_sizes &&
    return
  _t_problem=$(_t_install 2>&1 </dev/null) && return
  _t_problems="$_t_problems
  $1: $(printf %s "$_t_problem" | tr '\n' ' ')"
  return 1
}

# The system's tools come after the caller's, so that an empty PATH does no harm.
_t_path=${PATH-}
PATH="${PATH:+$PATH:}/usr/bin:/bin"
_t_problems=
_t_base=${XDG_CACHE_HOME-}
# Under sudo, HOME may be someone else's.
[ -z "$_t_base" ] && [ -O "${HOME-}" ] && _t_base="$HOME/.cache"
_t_use "${_t_base:+$_t_base/tahoe-deno}" || _t_use "${TMPDIR:-/tmp}/tahoe-deno-$(id -u)" || {
  printf 'tahoe: cannot unpack itself%s\nhint: %s\n' "$_t_problems" \
    "set XDG_CACHE_HOME to a directory of your own with 100 MB free; if gzip found bad data, copy this file again" >&2
  exit 1
}
PATH=$_t_path

exec "$_t_runtime" run --allow-all --quiet --no-config --no-lock --no-npm --no-remote \
  --v8-flags=--max-semi-space-size=4 "$_t_program" "$@"
