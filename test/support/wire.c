// wire A B MBIT RTT_MS LOSS_PERCENT QUEUE_MS
//
// Makes the tun devices A and B, and carries packets between them as a real line would. So TCP's own slow start,
// queueing and loss recovery are part of what is measured.
#define _GNU_SOURCE
#include <fcntl.h>
#include <linux/if.h>
#include <linux/if_tun.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

enum { SLOTS = 1 << 15 };
// Waking for every packet would take a whole processor.
static const double SHORTEST_SLEEP = 3e-4;

struct packet {
  double due;
  int length;
  char bytes[1500];
};

// One direction. Times are in seconds.
struct way {
  int from, to;
  unsigned head, tail;
  double free_at;
  struct packet ring[SLOTS];
};

static struct way ways[2];
static double bytes_per_second, delay, loss, queue;

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + time.tv_nsec / 1e9;
}

static int open_tun(const char *name) {
  struct ifreq request = {.ifr_flags = IFF_TUN | IFF_NO_PI};
  strncpy(request.ifr_name, name, IFNAMSIZ - 1);
  int fd = open("/dev/net/tun", O_RDWR | O_NONBLOCK);
  if (fd < 0 || ioctl(fd, TUNSETIFF, &request) < 0) {
    perror(name);
    exit(1);
  }
  return fd;
}

static void take_packets(struct way *way, double at) {
  for (;;) {
    struct packet *next = &way->ring[way->head % SLOTS];
    next->length = read(way->from, next->bytes, sizeof next->bytes);
    if (next->length <= 0) return;
    int is_full = way->free_at - at > queue || way->head - way->tail == SLOTS - 1;
    if (drand48() < loss || is_full) continue;
    way->free_at = (way->free_at > at ? way->free_at : at) + next->length / bytes_per_second;
    next->due = way->free_at + delay;
    way->head++;
  }
}

// Returns how long it is until the next one is due.
static double deliver_packets(struct way *way, double at) {
  for (; way->tail != way->head; way->tail++) {
    struct packet *first = &way->ring[way->tail % SLOTS];
    if (first->due > at) return first->due - at;
    // A device that is not up yet loses it.
    if (write(way->to, first->bytes, first->length) < 0) continue;
  }
  return 1;
}

int main(int count, char **words) {
  if (count != 7) {
    fputs("usage: wire A B MBIT RTT_MS LOSS_PERCENT QUEUE_MS\n", stderr);
    return 2;
  }
  bytes_per_second = atof(words[3]) * 1e6 / 8;
  delay = atof(words[4]) / 2e3;
  loss = atof(words[5]) / 100;
  queue = atof(words[6]) / 1e3;
  ways[0].from = ways[1].to = open_tun(words[1]);
  ways[1].from = ways[0].to = open_tun(words[2]);
  struct pollfd ends[2] = {{ways[0].from, POLLIN}, {ways[1].from, POLLIN}};
  puts("ready");
  fflush(stdout);
  for (;;) {
    double at = now();
    double wait = 0.999;
    for (struct way *way = ways; way < ways + 2; way++) {
      take_packets(way, at);
      double next = deliver_packets(way, at);
      if (next < wait) wait = next;
    }
    if (wait < SHORTEST_SLEEP) wait = SHORTEST_SLEEP;
    ppoll(ends, 2, &(struct timespec){0, (long)(wait * 1e9)}, NULL);
  }
}
