/* Preloaded, this makes a waiting rank sleep. Dozens that only yield would keep the cores busy. */
#include <time.h>

int sched_yield(void) { return nanosleep(&(struct timespec){.tv_nsec = NANOSECONDS}, NULL); }
