// Preloaded into a node, so that its system calls really block or fail. Files in $FAULTS say which:
//   stall       every call on a path under $FAULTY_PATH blocks while this exists
//   stall-sync  only its fsync, fdatasync and writes with O_DSYNC do
//   full        writing to a file there fails for lack of space
//   read-only   whatever would change something there fails. With either, no space is free
//   accept      accepting fails with the errno that this holds
// A call that meets a fault adds a line to `met`: its name, then its thread or its port.
// $DESCRIPTORS is the limit on open files.

#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <netinet/in.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/statfs.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { CWD = -100, APPEND = 02101, CHANGES = 01103, DSYNC = 010000, GET_FLAGS = 3 };

__attribute__((constructor)) static void limit_descriptors(void) {
  const char *count = getenv("DESCRIPTORS");
  if (count) setrlimit(RLIMIT_NOFILE, &(struct rlimit){atoi(count), atoi(count)});
}

static int control(const char *name, int flags) {
  char path[4096];
  snprintf(path, sizeof path, "%s/%s", getenv("FAULTS"), name);
  return syscall(SYS_openat, CWD, path, flags, 0600);
}

static void note(const char *call, const char *detail) {
  char line[64];
  int log = control("met", APPEND);
  syscall(SYS_write, log, line, snprintf(line, sizeof line, "%s %s\n", call, detail));
  syscall(SYS_close, log);
}

static int is_on(const char *name) {
  int file = control(name, 0);
  return file >= 0 && syscall(SYS_close, file) == 0;
}

static int is_stalled(const char *call) {
  return is_on("stall") || (strstr(call, "sync") && is_on("stall-sync"));
}

static int is_faulty(const char *path) {
  const char *faulty = getenv("FAULTY_PATH");
  return faulty && path && !strncmp(path, faulty, strlen(faulty));
}

// These two return the errno that the call is to fail with, or 0.
static int on_path(const char *call, long path, int changes) {
  if (!is_faulty((const char *)path)) return 0;
  if (is_stalled(call)) note(call, gettid() == getpid() ? "main" : "pool");
  while (is_stalled(call)) usleep(10000);
  if (changes && is_on("read-only")) return EROFS;
  return strstr(call, "write") && is_on("full") ? ENOSPC : 0;
}

static int on_file(const char *call, long file) {
  char link[64], path[4096] = "";
  snprintf(link, sizeof link, "/proc/self/fd/%d", (int)file);
  return readlink(link, path, sizeof path - 1) > 0 ? on_path(call, (long)path, 0) : 0;
}

// Making a directory that exists is no change.
static int is_absent(long path) {
  return syscall(SYS_faccessat, CWD, path, F_OK) != 0;
}

static int on_statfs(long path, long into) {
  on_path("statfs", path, 0);
  int result = syscall(SYS_statfs, path, into);
  // Read-only counts too: a node takes `access` from libc itself, past any preloaded library.
  int is_spent = is_faulty((char *)path) && (is_on("full") || is_on("read-only"));
  if (!result && is_spent) ((struct statfs *)into)->f_bavail = 0;
  return result;
}

static int fails(int listener) {
  char text[8] = "";
  int file = control("accept", 0);
  if (file < 0) return 0;
  syscall(SYS_read, file, text, sizeof text - 1);
  syscall(SYS_close, file);
  struct sockaddr_in address;
  char port[8];
  getsockname(listener, (struct sockaddr *)&address, &(socklen_t){sizeof address});
  snprintf(port, sizeof port, "%d", ntohs(address.sin_port));
  note("accept", port);
  return errno = atoi(text);
}

// Integers and pointers are passed alike on the 64-bit systems that the tests run on.
#define WRAP(name, before)                                                                         \
  long wrapped_##name(long, long, long, long, long) __asm__(#name);                                \
  long wrapped_##name(long a, long b, long c, long d, long e) {                                    \
    static long (*real)(long, long, long, long, long);                                             \
    if (!real) real = dlsym(RTLD_NEXT, #name);                                                     \
    int saved = errno;                                                                             \
    before;                                                                                        \
    errno = saved;                                                                                 \
    return real(a, b, c, d, e);                                                                    \
  }
#define FAIL(error) if ((errno = error)) return -1
#define CHANGING(name, changes) WRAP(name, FAIL(on_path(#name, a, changes)))
#define BY_PATH(name) CHANGING(name, 0)
#define BY_FILE(name) WRAP(name, FAIL(on_file(#name, a)))

BY_PATH(opendir) BY_PATH(stat64) BY_PATH(lstat64) BY_PATH(realpath) BY_PATH(access)
CHANGING(open, b & CHANGES) CHANGING(open64, b & CHANGES)
CHANGING(mkdir, is_absent(a)) CHANGING(rename, 1) CHANGING(unlink, 1) CHANGING(rmdir, 1)
BY_FILE(read) BY_FILE(pread) BY_FILE(pread64) BY_FILE(write) BY_FILE(pwrite64)
WRAP(pwrite, FAIL(on_file(syscall(SYS_fcntl, a, GET_FLAGS) & DSYNC ? "pwrite-sync" : "pwrite", a)))
BY_FILE(fsync) BY_FILE(fdatasync) BY_FILE(ftruncate64) BY_FILE(close)
WRAP(statx, on_path("statx", b, 0); on_file("statx", a))
WRAP(readdir64, on_file("readdir64", *(int *)a))
int wrapped_statfs(long, long) __asm__("statfs");
int wrapped_statfs(long path, long into) { return on_statfs(path, into); }
int wrapped_statfs64(long, long) __asm__("statfs64");
int wrapped_statfs64(long path, long into) { return on_statfs(path, into); }
WRAP(accept, if (fails(a)) return -1)
WRAP(accept4, if (fails(a)) return -1)
