/* Reads file operations from standard input, one a line, and prints each with its result.
 *
 * A word is a path, a number in C's notation, or a slot: a small number that names an open file.
 * Times within a day of the present print as "now". */
#define _GNU_SOURCE
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <sys/xattr.h>
#include <time.h>
#include <unistd.h>

enum { SLOTS = 16, WORDS = 8, BUFFER = 4 << 20 };
static char *word[WORDS], buffer[BUFFER];
static int slots[SLOTS];

static long number(int index) { return strtol(word[index], NULL, 0); }
static int *slot(int index) { return &slots[number(index) % SLOTS]; }
static int is(const char *name) { return !strcmp(word[0], name); }

static void print_time(const char *label, struct timespec value) {
  if (labs(value.tv_sec - time(NULL)) < 86400) printf(" %s=now", label);
  else printf(" %s=%ld.%ld", label, value.tv_sec, value.tv_nsec);
}

static long print_status(int result, const struct stat *s) {
  if (result) return result;
  printf(" ino=%lu mode=%o links=%lu owner=%u:%u rdev=%lu size=%ld blocks=%ld blksize=%ld", s->st_ino, s->st_mode,
         s->st_nlink, s->st_uid, s->st_gid, s->st_rdev, s->st_size, s->st_blocks, s->st_blksize);
  print_time("atime", s->st_atim), print_time("mtime", s->st_mtim), print_time("ctime", s->st_ctim);
  return 0;
}

static long print_checksum(const char *bytes, long count) {
  unsigned sum = 0;
  for (long i = 0; i < count; i++) sum = sum * 31 + bytes[i];
  if (count >= 0) printf(" sum=%x", sum);
  return count;
}

static long print_text(long count) {
  for (long i = 0; i < count; i++) printf("%s%c", i ? "" : " ", buffer[i] ? buffer[i] : ',');
  return count;
}

/* One call to getdents, so that a listing can be interleaved with changes. */
static long print_entries(int directory, long bytes) {
  long count = getdents64(directory, buffer, bytes);
  for (struct dirent64 *e = (void *)buffer; (char *)e < buffer + count; e = (void *)((char *)e + e->d_reclen))
    printf(" %s:%lu:%d", e->d_name, e->d_ino, e->d_type);
  return count;
}

static long list(const char *path) {
  int directory = open(path, O_RDONLY | O_DIRECTORY);
  long count = directory;
  while (count > 0) count = print_entries(directory, 32768);
  if (directory >= 0) close(directory);
  return count;
}

static long read_whole(const char *path) {
  int file = open(path, O_RDONLY | O_NONBLOCK);
  if (file < 0) return file;
  long count = print_checksum(buffer, read(file, buffer, BUFFER));
  close(file);
  return count;
}

static long map(int file, long length, int byte) {
  struct stat s;
  if (fstat(file, &s)) return -1;
  if (length > s.st_size) length = s.st_size;
  char *bytes = mmap(NULL, length, PROT_READ | (byte ? PROT_WRITE : 0), MAP_SHARED, file, 0);
  if (bytes == MAP_FAILED) return -1;
  if (byte) memset(bytes, byte, length);
  print_checksum(bytes, length);
  return munmap(bytes, length);
}

static long bind_socket(const char *path) {
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  strncpy(address.sun_path, path, sizeof address.sun_path - 1);
  int server = socket(AF_UNIX, SOCK_STREAM, 0), client = socket(AF_UNIX, SOCK_STREAM, 0);
  long result = bind(server, (void *)&address, sizeof address) || listen(server, 1) ||
                        connect(client, (void *)&address, sizeof address) ? -1 : 0;
  close(server), close(client);
  return result;
}

static long run(const char *path) {
  int status;
  fflush(stdout);
  pid_t child = fork();
  if (!child) execl(path, "true", NULL), _exit(errno);
  // The shell's process that writes the here-document is a child too.
  waitpid(child, &status, 0);
  return WEXITSTATUS(status);
}

static long open_slot(int *file, const char *path, int flags, int mode) {
  if (*file >= 0) close(*file);
  *file = open(path, flags | O_NONBLOCK, mode);
  return *file < 0 ? -1 : 0;
}

static long perform(void) {
  struct stat s;
  if (is("stat")) return print_status(lstat(word[1], &s), &s);
  if (is("fstat")) return print_status(fstat(*slot(1), &s), &s);
  if (is("list")) return list(word[1]);
  if (is("getdents")) return print_entries(*slot(1), number(2));
  if (is("cat")) return read_whole(word[1]);
  if (is("mkdir")) return mkdir(word[1], number(2));
  if (is("rmdir")) return rmdir(word[1]);
  if (is("unlink")) return unlink(word[1]);
  if (is("rename")) return renameat2(AT_FDCWD, word[1], AT_FDCWD, word[2], number(3));
  if (is("link")) return link(word[1], word[2]);
  if (is("flink")) {
    sprintf(buffer, "/proc/self/fd/%d", *slot(1));
    return linkat(AT_FDCWD, buffer, AT_FDCWD, word[2], AT_SYMLINK_FOLLOW);
  }
  if (is("symlink")) return symlink(word[1], word[2]);
  if (is("readlink")) return print_text(readlink(word[1], buffer, BUFFER));
  if (is("mknod")) return mknod(word[1], number(2), 0);
  if (is("bind")) return bind_socket(word[1]);
  if (is("chmod")) return chmod(word[1], number(2));
  if (is("fchmod")) return fchmod(*slot(1), number(2));
  if (is("chown")) return lchown(word[1], number(2), number(3));
  if (is("chdir")) return chdir(word[1]);
  if (is("access")) return access(word[1], number(2));
  if (is("truncate")) return truncate(word[1], number(2));
  if (is("ftruncate")) return ftruncate(*slot(1), number(2));
  if (is("utimes") || is("futimes")) {
    struct timespec times[] = {{number(2), number(3)}, {number(4), number(5)}};
    return is("utimes") ? utimensat(AT_FDCWD, word[1], times, AT_SYMLINK_NOFOLLOW) : futimens(*slot(1), times);
  }
  if (is("open")) return open_slot(slot(1), word[2], number(3), number(4));
  if (is("close")) {
    int file = *slot(1);
    *slot(1) = -1;
    return close(file);
  }
  if (is("write")) return pwrite(*slot(1), memset(buffer, number(4), number(3)), number(3), number(2));
  if (is("read")) return print_checksum(buffer, pread(*slot(1), buffer, number(3), number(2)));
  if (is("mmap")) return map(*slot(1), number(2), number(3));
  if (is("fsync")) return fsync(*slot(1));
  if (is("fallocate")) return fallocate(*slot(1), number(2), number(3), number(4));
  if (is("lseek")) return lseek(*slot(1), number(2), number(3));
  if (is("copy")) return copy_file_range(*slot(1), &(off_t){0}, *slot(2), &(off_t){number(3)}, number(4), 0);
  if (is("ioctl")) return ioctl(*slot(1), number(2), buffer);
  if (is("flock")) return flock(*slot(1), number(2) | LOCK_NB);
  if (is("lock")) return fcntl(*slot(1), F_OFD_SETLK, &(struct flock){.l_type = number(2)});
  if (is("setxattr")) return lsetxattr(word[1], word[2], word[3], strlen(word[3]), number(4));
  if (is("getxattr")) return print_text(lgetxattr(word[1], word[2], buffer, 256));
  if (is("listxattr")) return print_text(llistxattr(word[1], buffer, 256));
  if (is("removexattr")) return lremovexattr(word[1], word[2]);
  if (is("run")) return run(word[1]);
  if (is("statx")) {
    struct statx x;
    if (statx(AT_FDCWD, word[1], AT_SYMLINK_NOFOLLOW, STATX_ALL, &x)) return -1;
    return printf(" mask=%x attributes=%llx btime=%lld", x.stx_mask, x.stx_attributes, x.stx_btime.tv_sec), 0;
  }
  if (is("statfs")) {
    struct statfs f;
    if (statfs(word[1], &f)) return -1;
    return printf(" type=%lx bsize=%ld frsize=%ld namelen=%ld flags=%lx sized=%d", f.f_type, f.f_bsize, f.f_frsize,
                  f.f_namelen, f.f_flags, f.f_blocks > 0), 0;
  }
  fprintf(stderr, "probe: unknown operation %s\n", word[0]);
  exit(2);
}

int main(void) {
  static char line[16384];
  memset(slots, -1, sizeof slots);
  while (fgets(line, sizeof line, stdin)) {
    line[strcspn(line, "#\n")] = 0;
    if (!*line) continue;
    printf("%.200s:", line);
    for (int i = 0; i < WORDS; i++) word[i] = strtok(i ? NULL : line, " ") ?: "0";
    long result = perform();
    /* A program that has ended stays busy while any process on the machine looks at it in /proc. */
    for (int tries = 0; result < 0 && errno == ETXTBSY && tries < 5000; tries++) usleep(1000), result = perform();
    if (result < 0) printf(" %s\n", strerrorname_np(errno));
    else printf(" %ld\n", result);
  }
}
