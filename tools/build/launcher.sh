#!/bin/sh
# Tahoe in one file: this script, then the program and the Deno runtime, each gzipped.
# The first run unpacks them into a private cache; every run then becomes the runtime, by exec.
# Variables start with _t_ so that none overwrites one that the caller exported.

# Tuning. By default glibc maps and unmaps every large buffer, and the page faults then cost more
# than the cryptography does.
export MALLOC_MMAP_THRESHOLD_="${MALLOC_MMAP_THRESHOLD_:-33554432}"
export MALLOC_TRIM_THRESHOLD_="${MALLOC_TRIM_THRESHOLD_:-16777216}"
export MALLOC_ARENA_MAX="${MALLOC_ARENA_MAX:-1}"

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

# _t_whole FILE SIZE. Hashing 100 MB at each start would cost more than the command itself.
_t_whole() {
  [ -x "$1" ] && [ -n "$(find "$1" -prune -type f -size "$2c" ! -perm -020 ! -perm -002)" ]
}

# _t_unpack FILE SIZE OFFSET LENGTH. Runs that race each rename a whole file into place.
_t_unpack() {
  _t_whole "$1" "$2" && return
  _t_draft=$(mktemp "$_t_cache/draft.XXXXXX") || return
  tail -c "+$(($3 + 1))" <"$TAHOE_EXECUTABLE" | head -c "$4" | gzip -dc >"$_t_draft" || return
  sync "$_t_draft"
  chmod 700 "$_t_draft" && mv -f "$_t_draft" "$1" || return
  _t_whole "$1" "$2" || { echo "programs cannot be run from there"; return 1; }
}

_t_install() {
  umask 077
  mkdir -p "$_t_cache" || return
  _t_private || { echo "it is a link, or someone else owns it or can change it"; return 1; }
  _t_draft=
  trap 'rm -f "$_t_draft"' EXIT
  trap 'exit 1' HUP INT TERM
  # Left by runs that were killed.
  find "$_t_cache" -name 'draft.*' -mtime +0 -exec rm -f {} +
  _t_unpack "$_t_program" @PROGRAM_SIZE@ @PROGRAM_OFFSET@ @PROGRAM_LENGTH@ &&
    _t_unpack "$_t_runtime" @RUNTIME_SIZE@ @RUNTIME_OFFSET@ @RUNTIME_LENGTH@
}

_t_use() {
  case $1 in /*) ;; *) return 1 ;; esac
  _t_cache=$1
  _t_program="$1/tahoe-@PROGRAM_KEY@.mjs"
  _t_runtime="$1/deno-@RUNTIME_KEY@"
  _t_private && _t_whole "$_t_program" @PROGRAM_SIZE@ && _t_whole "$_t_runtime" @RUNTIME_SIZE@ &&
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

# Settings meant for the caller's other programs, which would move our ports or load other code.
unset DENO_SERVE_ADDRESS DENO_SERVE_AUTOMATIC_COMPRESSION DENO_COMPAT NODE_OPTIONS
# DENO_DIR holds V8's code cache, so it must be as private as the program.
export DENO_DIR="$_t_cache/deno" DENO_NO_UPDATE_CHECK=1 DENO_NO_PACKAGE_JSON=1
export DENO_DISABLE_NODE_SHIM=1
exec "$_t_runtime" run --allow-all --quiet --no-config --no-lock --no-npm --no-remote \
  --v8-flags=--max-semi-space-size=4 "$_t_program" "$@"
