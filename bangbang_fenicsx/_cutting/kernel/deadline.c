/* End the process soon after a signal. Python cannot, since it handles none while a library is at work. */

#define _POSIX_C_SOURCE 200809L
#include <signal.h>
#include <stdint.h>
#include <string.h>
#include <unistd.h>

static volatile sig_atomic_t is_armed;
static unsigned seconds;
static int status;
static char message[512];
static struct sigaction earlier[2]; /* of SIGINT and SIGTERM */

static void expire(int number) {
    const ssize_t written = write(STDERR_FILENO, message, strlen(message));
    (void)written;
    _exit(status);
}

static void arm(int number) {
    if (!is_armed) alarm(seconds);
    is_armed = 1;
    earlier[number == SIGTERM].sa_handler(number);
}

/* Wrap the handlers that Python has installed for SIGINT and SIGTERM. */
void set_deadline(int64_t delay, int64_t exit_status, const char *last_words) {
    seconds = delay, status = exit_status;
    strncpy(message, last_words, sizeof message - 1);
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = expire}, NULL);
    for (int i = 0; i < 2; i++) {
        const int number = i ? SIGTERM : SIGINT;
        sigaction(number, NULL, &earlier[i]);
        if (earlier[i].sa_handler == SIG_IGN || earlier[i].sa_handler == SIG_DFL) continue;
        struct sigaction wrapped = earlier[i];
        wrapped.sa_handler = arm;
        sigaction(number, &wrapped, NULL);
    }
}
