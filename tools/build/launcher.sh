#!/bin/sh
# Tahoe in one file: this script, then the program and the Deno runtime, each gzipped.
# The first run unpacks them into a private cache; every run then becomes the runtime, by exec.
#
# Shell variables start with _t_ so that none overwrites an exported one of the caller's.

# Tuning. By default glibc maps and unmaps every large buffer, and page faults then cost more than
# the cryptography does.
export MALLOC_MMAP_THRESHOLD_="${MALLOC_MMAP_THRESHOLD_:-33554432}"
export MALLOC_TRIM_THRESHOLD_="${MALLOC_TRIM_THRESHOLD_:-67108864}"

case $0 in
  /*) export TAHOE_EXECUTABLE="$0" ;;
  *) export TAHOE_EXECUTABLE="$PWD/${0#./}" ;;
esac

_t_fail() {
  printf 'tahoe: %s\nhint: %s\n' "$1" "$2" >&2
  exit 1
}

# Succeeds if $_t_cache is a real directory of ours that nobody else can write to, and $_t_program
# and $_t_runtime are whole. One `find` answers all of it, since each process costs start-up time.
_t_ready() {
  [ -O "$_t_cache" ] && [ -x "$_t_runtime" ] && [ -r "$_t_program" ] &&
    [ "$(find "$_t_cache" "$_t_program" "$_t_runtime" -prune ! -perm -020 ! -perm -002 \( \
      -type d -o -name '*.js' -size @PROGRAM_SIZE@c -o -name 'deno-*' -size @RUNTIME_SIZE@c \
      \) -print 2>/dev/null)" = "$_t_cache
$_t_program
$_t_runtime" ]
}

# _t_unpack TARGET OFFSET LENGTH SIZE. Racing runs each rename a whole file into place.
_t_unpack() {
  [ -x "$1" ] && [ -n "$(find "$1" -prune -type f -size "$4c" ! -perm -020 ! -perm -002)" ] && return
  _t_draft="$1.$$.tmp"
  tail -c "+$(($2 + 1))" <"$TAHOE_EXECUTABLE" | head -c "$3" | gzip -dc >"$_t_draft" &&
    chmod 700 "$_t_draft" && { sync "$_t_draft" || :; } && mv -f "$_t_draft" "$1"
}

_t_install() (
  umask 077
  mkdir -p "$_t_cache" || exit
  if ! [ -O "$_t_cache" ] || [ -z "$(find "$_t_cache" -prune -type d ! -perm -020 ! -perm -002)" ]; then
    echo "it is a link, belongs to someone else, or can be written by others"
    exit 1
  fi
  trap 'rm -f "$_t_draft"' EXIT
  trap 'exit 1' HUP INT TERM
  # Drafts of killed runs, and the programs of other builds. A running node has read its program.
  find "$_t_cache/." ! -name . -prune \( -name '*.tmp' -mtime +0 -o -name '*.js' -mtime +30 \) \
    -exec rm -f {} +
  _t_unpack "$_t_program" @PROGRAM_OFFSET@ @PROGRAM_LENGTH@ @PROGRAM_SIZE@ &&
    _t_unpack "$_t_runtime" @RUNTIME_OFFSET@ @RUNTIME_LENGTH@ @RUNTIME_SIZE@ || exit
  _t_ready || { echo "programs cannot be run from there"; exit 1; }
)

_t_select() {
  _t_cache=$1
  _t_program="$1/tahoe-@PROGRAM_KEY@.js"
  _t_runtime="$1/deno-@RUNTIME_KEY@"
}

_t_problems=
_t_try() {
  case $1 in /*) ;; *) return 1 ;; esac
  _t_select "$1"
  _t_ready && return
  _t_problem=$(_t_install 2>&1 </dev/null) && return
  _t_problems="$_t_problems
  $1: ${_t_problem#
}"
  return 1
}

# A caller may have closed these, and the next file opened would then be taken for one of them.
{ true 9>&2; } || exec 2>/dev/null
{ true 9>&1; } 2>/dev/null || exec >/dev/null
{ true 9<&0; } 2>/dev/null || exec </dev/null

# The system's own tools, after the caller's, so that an empty PATH does no harm.
_t_path=${PATH-}
PATH="${PATH:+$PATH:}/usr/bin:/bin"
_t_base=${XDG_CACHE_HOME:-${HOME:+$HOME/.cache}}
_t_try "${_t_base:+$_t_base/tahoe-deno}" || _t_try "${TMPDIR:-/tmp}/tahoe-deno-$(id -u)" ||
  _t_fail "cannot unpack itself$_t_problems" \
    "set XDG_CACHE_HOME to a directory of your own with 100 MB free; if the data is bad, copy this file again"
PATH=$_t_path

# DENO_DIR holds V8's code cache, so it must be as private as the program.
export DENO_DIR="$_t_cache/deno" DENO_NO_UPDATE_CHECK=1 DENO_NO_PACKAGE_JSON=1
exec "$_t_runtime" run --allow-all --quiet --no-config --no-lock --no-npm --no-remote \
  "$_t_program" "$@"
