/* Preloaded into the sidecar, to fault its wall clock as the file that FAULT_FILE names says:
 * a number of seconds to add; or, on the control thread alone, "hang" or "fail". Rust panics when the clock fails. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

int clock_gettime(clockid_t clock, struct timespec *now) {
    int status = (int)syscall(SYS_clock_gettime, clock, now);
    const char *path = getenv("FAULT_FILE");
    int file = clock == CLOCK_REALTIME && path ? open(path, O_RDONLY) : -1;
    if (file < 0) return status;

    char fault[32] = "", thread[16] = "";
    ssize_t length = read(file, fault, sizeof fault - 1);
    close(file);
    prctl(PR_GET_NAME, thread);
    if (length > 0 && strcmp(thread, "control") == 0) {
        while (strcmp(fault, "hang") == 0) pause();
        if (strcmp(fault, "fail") == 0) return -1;
    }
    now->tv_sec += atol(fault);
    return status;
}
