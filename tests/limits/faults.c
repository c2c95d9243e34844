// Preloaded into a node, so that its system calls really block or fail. Files in $FAULTS say which:
//   stall       every call on a path under $FAULTY_PATH blocks while this exists
//   stall-sync  only its fsync and fdatasync do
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
#include <sys/syscall.h>
#include <unistd.h>

enum { CWD = -100, APPEND = 02101 };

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

static void on_path(const char *call, long argument) {
  const char *path = (const char *)argument, *faulty = getenv("FAULTY_PATH");
  if (!faulty || !path || strncmp(path, faulty, strlen(faulty)) || !is_stalled(call)) return;
  note(call, gettid() == getpid() ? "main" : "pool");
  while (is_stalled(call)) usleep(10000);
}

static void on_file(const char *call, long file) {
  char link[64], path[4096] = "";
  snprintf(link, sizeof link, "/proc/self/fd/%d", (int)file);
  if (readlink(link, path, sizeof path - 1) > 0) on_path(call, (long)path);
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
#define BY_PATH(name) WRAP(name, on_path(#name, a))
#define BY_FILE(name) WRAP(name, on_file(#name, a))

BY_PATH(open) BY_PATH(open64) BY_PATH(opendir) BY_PATH(stat64) BY_PATH(lstat64) BY_PATH(realpath)
BY_PATH(access) BY_PATH(statfs)
BY_PATH(statfs64) BY_PATH(mkdir) BY_PATH(rename) BY_PATH(unlink) BY_PATH(rmdir)
BY_FILE(read) BY_FILE(pread) BY_FILE(pread64) BY_FILE(write) BY_FILE(pwrite) BY_FILE(pwrite64)
BY_FILE(fsync) BY_FILE(fdatasync) BY_FILE(ftruncate64) BY_FILE(close)
WRAP(statx, on_path("statx", b); on_file("statx", a))
WRAP(readdir64, on_file("readdir64", *(int *)a))
WRAP(accept, if (fails(a)) return -1)
WRAP(accept4, if (fails(a)) return -1)
