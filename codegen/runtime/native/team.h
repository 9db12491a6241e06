/* Threads that help with a loop when they can, and are never waited for when they cannot.
 *
 * OpenMP ends each loop at a barrier for all its threads, so one that has lost its core stalls the
 * rest, and its team does not survive a fork. Here the caller takes whatever pieces are left, and
 * waits only for a piece that is in hand. If even that wait is long, it works alone for a while.
 */

#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stddef.h>
#include <time.h>

enum { MOST_THREADS = 256, PIECES_EACH = 16 };
static const double SPIN = 100e-6, PATIENCE = 300e-6, REST_PER_WAIT = 20; /* in seconds */

/* Does the items from first up to last. `thread` is less than the number that was asked for. */
typedef void (*Body)(const void *job, ptrdiff_t first, ptrdiff_t last, int thread);

static struct {
    atomic_int is_taken, is_open, inside, asleep;
    atomic_uint loops;
    int helpers, threads;
    Body body;
    const void *job;
    ptrdiff_t count, piece;
    double alone_until;
    struct { _Alignas(64) atomic_ptrdiff_t next; } share[MOST_THREADS];
} team;
static pthread_mutex_t team_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t team_bell = PTHREAD_COND_INITIALIZER;

static double seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

/* A thread's own share comes first, since that is in its cache from the last loop. */
static void take_pieces(int thread) {
    for (int k = 0; k < team.threads; k++) {
        int owner = (thread + k) % team.threads;
        ptrdiff_t first, end = team.count * (owner + 1) / team.threads;
        while ((first = atomic_fetch_add(&team.share[owner].next, team.piece)) < end)
            team.body(team.job, first, first + team.piece < end ? first + team.piece : end, thread);
    }
}

static void *help(void *number) {
    for (;;) {
        unsigned seen = team.loops;
        team.inside++;
        if (team.is_open && (ptrdiff_t)number < team.threads) take_pieces((int)(ptrdiff_t)number);
        team.inside--;
        for (double until = seconds() + SPIN; team.loops == seen && seconds() < until;) sched_yield();
        if (team.loops != seen) continue;
        pthread_mutex_lock(&team_lock);
        team.asleep++;
        while (team.loops == seen) pthread_cond_wait(&team_bell, &team_lock);
        team.asleep--;
        pthread_mutex_unlock(&team_lock);
    }
    return NULL;
}

static void forget_helpers(void) {
    team.is_taken = team.is_open = team.inside = team.asleep = team.helpers = 0;
    pthread_mutex_init(&team_lock, NULL);
    pthread_cond_init(&team_bell, NULL);
}

static void hire(int helpers) {
    static int knows_of_forks;
    sigset_t all, before;
    pthread_t thread;
    if (!knows_of_forks++) pthread_atfork(NULL, NULL, forget_helpers);
    sigfillset(&all); /* Ctrl-C is for Python's thread */
    pthread_sigmask(SIG_BLOCK, &all, &before);
    while (team.helpers < helpers && !pthread_create(&thread, NULL, help, (void *)(ptrdiff_t)(team.helpers + 1))) {
        pthread_detach(thread);
        team.helpers++;
    }
    pthread_sigmask(SIG_SETMASK, &before, NULL);
}

static void share_among_team(int threads, ptrdiff_t count, Body body, const void *job, double started) {
    if (team.helpers < threads - 1) hire(threads - 1);
    team.threads = threads, team.count = count, team.body = body, team.job = job;
    team.piece = 1 + count / (threads * PIECES_EACH);
    for (int k = 0; k < threads; k++) team.share[k].next = count * k / threads;
    team.is_open = 1;
    team.loops++;
    if (team.asleep) {
        pthread_mutex_lock(&team_lock);
        pthread_cond_broadcast(&team_bell);
        pthread_mutex_unlock(&team_lock);
    }
    take_pieces(0);
    team.is_open = 0;
    double finished = seconds(), waited = 0;
    while (team.inside) /* asleep, the caller leaves its core to the helper that needs one */
        if ((waited = seconds() - finished) > SPIN) nanosleep(&(struct timespec){0, 20000}, NULL);
    if (waited > PATIENCE + (finished - started) / 2)
        team.alone_until = finished + REST_PER_WAIT * waited;
}

/* Do items 0 up to count. A second caller, on another Python thread, works alone. */
static void share_out(int threads, ptrdiff_t count, Body body, const void *job) {
    if (threads > 1 && count > 1 && !atomic_exchange(&team.is_taken, 1)) {
        double now = seconds();
        int is_shared = now >= team.alone_until;
        if (is_shared) share_among_team(threads < MOST_THREADS ? threads : MOST_THREADS, count, body, job, now);
        team.is_taken = 0;
        if (is_shared) return;
    }
    body(job, 0, count, 0);
}
