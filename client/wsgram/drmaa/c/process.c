/* The helper process, which lives as long as the session. helper.py describes what the two say to each other.
 *
 * Each call has a socket of its own, so threads never wait for one another, and a dead helper ends them all. */
#include "shim.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <sys/socket.h>
#include <sys/wait.h>

#define PATIENCE_MS 60000 /* for a helper that has been told to end */

struct helper {
    int socket;
    pid_t pid;
};

static pthread_mutex_t turn = PTHREAD_MUTEX_INITIALIZER; /* held through drmaa_init and drmaa_exit */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER; /* for what follows, and against a fork at a bad time */
static struct helper helper = {-1, 0};
static bool active;
static unsigned long exits;
static __thread int cancel_state;

static void acquire(void) {
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    pthread_mutex_lock(&lock);
}

static void let_go(void) {
    pthread_mutex_unlock(&lock);
    pthread_setcancelstate(cancel_state, NULL);
}

/* A child that kept the socket would keep the helper alive, and reap its parent's jobs. */
static void disown(void) {
    if (helper.socket >= 0) close(helper.socket);
    helper = (struct helper){-1, 0};
    active = false;
    turn = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    let_go();
}

/* Never 0, 1 or 2, to which a program that has closed them may still write. */
static bool make_pair(int pair[2]) {
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair)) return false;
    for (int end = 0; end < 2; end++) {
        int low = pair[end];
        if (low > STDERR_FILENO) continue;
        pair[end] = fcntl(low, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
        close(low);
    }
    if (pair[0] >= 0 && pair[1] >= 0) return true;
    close(pair[0]);
    close(pair[1]);
    errno = EMFILE;
    return false;
}

/* The program's, but with wsgram's settings for Python in place of its own. */
static char **helper_environment(void) {
    static char *const own[] = {WSGRAM_HELPER_VARIABLES NULL};
    size_t count = 0, kept = 0;
    while (environ && environ[count]) count++;
    char **entries = calloc(count + COUNT(own), sizeof *entries);
    if (!entries) return NULL;
    for (size_t at = 0; at < count; at++)
        if (strncmp(environ[at], "PYTHON", strlen("PYTHON"))) entries[kept++] = environ[at];
    memcpy(entries + kept, own, sizeof own);
    return entries;
}

/* In a process group of its own, so that after Ctrl-C the program can still cancel its jobs. */
static bool start(struct call *call) {
    static char *const command[] = {WSGRAM_HELPER_COMMAND NULL};
    posix_spawn_file_actions_t files;
    posix_spawnattr_t options;
    sigset_t all, none;
    int pair[2];

    if (!make_pair(pair)) return fail(call, DRMAA_ERRNO_DRMS_INIT_FAILED, "cannot make a socket: %m");
    sigfillset(&all);
    sigemptyset(&none);
    posix_spawnattr_init(&options);
    posix_spawnattr_setflags(&options, POSIX_SPAWN_SETPGROUP | POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETSIGMASK);
    posix_spawnattr_setsigdefault(&options, &all);
    posix_spawnattr_setsigmask(&options, &none);
    posix_spawn_file_actions_init(&files);
    posix_spawn_file_actions_adddup2(&files, pair[1], STDIN_FILENO);
    posix_spawn_file_actions_addopen(&files, STDOUT_FILENO, "/dev/null", O_WRONLY, 0);
    if (fcntl(STDERR_FILENO, F_GETFD)) posix_spawn_file_actions_adddup2(&files, STDOUT_FILENO, STDERR_FILENO);
    char **entries = helper_environment();
    int error = entries ? posix_spawn(&helper.pid, command[0], &files, &options, command, entries) : ENOMEM;
    free(entries);
    posix_spawn_file_actions_destroy(&files);
    posix_spawnattr_destroy(&options);
    close(pair[1]);
    if (!error) {
        helper.socket = pair[0];
        return true;
    }
    close(pair[0]);
    errno = error;
    return fail(call, DRMAA_ERRNO_DRMS_INIT_FAILED,
                "cannot start %s: %m; if wsgram has moved, `wsgram drmaa-library` prints a library that fits",
                command[0]);
}

static bool hung_up(int socket, int milliseconds) {
    struct pollfd watched = {.fd = socket, .events = POLLIN};
    int ready;
    while ((ready = poll(&watched, 1, milliseconds)) < 0 && errno == EINTR) continue;
    return ready > 0;
}

/* Returns when the helper is gone, and says whether it was still alive. */
static bool stop(void) {
    acquire();
    struct helper last = helper;
    active = false;
    exits++;
    let_go();

    bool alive = !hung_up(last.socket, 0);
    shutdown(last.socket, SHUT_WR);
    if (!hung_up(last.socket, PATIENCE_MS)) kill(last.pid, SIGKILL); /* its socket is open, so the pid is still its */
    while (waitpid(last.pid, NULL, 0) < 0 && errno == EINTR) continue;

    acquire();
    close(last.socket);
    helper = (struct helper){-1, 0};
    let_go();
    return alive;
}

static bool no_session(struct call *call) {
    return fail(call, DRMAA_ERRNO_NO_ACTIVE_SESSION, "no session is active; call drmaa_init");
}

static bool lost(struct call *call) {
    return fail(call, DRMAA_ERRNO_DRM_COMMUNICATION_FAILURE,
                "wsgram's helper process has died; jobs go on, and drmaa_exit and drmaa_init make a new session");
}

/* Gives the helper one end of a new socket, and returns the other. The caller holds the lock. */
static int open_line(struct call *call) {
    union {
        struct cmsghdr header;
        char space[CMSG_SPACE(sizeof(int))];
    } rights;
    struct iovec byte = {.iov_base = "c", .iov_len = 1};
    struct msghdr message = {.msg_iov = &byte, .msg_iovlen = 1, .msg_control = &rights};
    int pair[2];
    ssize_t sent;

    if (!make_pair(pair)) {
        fail(call, DRMAA_ERRNO_INTERNAL_ERROR, "cannot make a socket: %m");
        return -1;
    }
    memset(&rights, 0, sizeof rights);
    message.msg_controllen = sizeof rights;
    rights.header.cmsg_len = CMSG_LEN(sizeof(int));
    rights.header.cmsg_level = SOL_SOCKET;
    rights.header.cmsg_type = SCM_RIGHTS;
    memcpy(CMSG_DATA(&rights.header), &pair[1], sizeof(int));
    while ((sent = sendmsg(helper.socket, &message, MSG_NOSIGNAL)) < 0 && errno == EINTR) continue;
    close(pair[1]);
    if (sent > 0) return pair[0];
    close(pair[0]);
    lost(call);
    return -1;
}

static bool send_all(int line, const char *bytes, size_t size) {
    while (size) {
        ssize_t sent = send(line, bytes, size, MSG_NOSIGNAL);
        if (sent < 0 && errno == EINTR) continue;
        if (sent < 0) return false;
        bytes += sent;
        size -= (size_t)sent;
    }
    return true;
}

/* False if the answer did not come whole. */
static bool exchange(struct call *call, int line) {
    struct words reply = {0};
    char buffer[4096];
    ssize_t size = snprintf(buffer, sizeof buffer, "%zu", call->request.count) + 1;

    if (!send_all(line, buffer, (size_t)size) || !send_all(line, call->request.bytes, call->request.size)) return false;
    shutdown(line, SHUT_WR);
    while ((size = recv(line, buffer, sizeof buffer, 0)) > 0 || (size < 0 && errno == EINTR))
        words_append(&reply, buffer, size > 0 ? (size_t)size : 0);

    bool whole = reply.count >= 2 && !reply.bytes[reply.size - 1] &&
                 strtoul(words_next(&reply), NULL, 10) == reply.count - 1;
    if (whole) {
        int code = atoi(words_next(&reply));
        words_append(&call->answer, reply.bytes + reply.read, reply.size - reply.read);
        if (code) fail(call, code, "%s", result(call));
    }
    if (reply.starved || call->answer.starved) fail(call, DRMAA_ERRNO_NO_MEMORY, "there is no memory for the answer");
    free(reply.bytes);
    return whole;
}

static bool ask(struct call *call, bool starting) {
    if (call->request.starved) fail(call, DRMAA_ERRNO_NO_MEMORY, "there is no memory for the request");
    if (call->code) return false;
    acquire();
    unsigned long exits_before = exits;
    int line = active || starting ? open_line(call) : -1;
    let_go();
    if (line < 0) return no_session(call);

    bool answered = exchange(call, line);
    close(line);
    if (answered) return !call->code;
    acquire();
    bool exited = exits != exits_before;
    let_go();
    return exited ? no_session(call) : lost(call);
}

bool ask_helper(struct call *call) { return ask(call, false); }

bool need_session(struct call *call) {
    acquire();
    bool found = active;
    let_go();
    return found ? !call->code : no_session(call);
}

int drmaa_init(const char *contact, char *diagnosis, size_t diagnosis_size) {
    struct call call;
    begin(&call, __func__);
    words_add(&call.request, contact ? contact : "");
    call.traced = call.request.count;
    words_add(&call.request, WSGRAM_PROTOCOL);

    pthread_mutex_lock(&turn);
    acquire();
    if (active) fail(&call, DRMAA_ERRNO_ALREADY_ACTIVE_SESSION, "a session is active; call drmaa_exit first");
    bool started = !active && start(&call);
    let_go();
    if (started && ask(&call, true)) {
        acquire();
        active = true;
        let_go();
    } else if (started) {
        stop();
    }
    pthread_mutex_unlock(&turn);
    if (call.code == DRMAA_ERRNO_DRM_COMMUNICATION_FAILURE) {
        call.code = DRMAA_ERRNO_SUCCESS;
        fail(&call, DRMAA_ERRNO_DRMS_INIT_FAILED,
             "wsgram's helper process died at its start; see stderr, and run `wsgram drmaa-library` again");
    }
    return finish(&call, diagnosis, diagnosis_size);
}

int drmaa_exit(char *diagnosis, size_t diagnosis_size) {
    struct call call;
    begin(&call, __func__);
    pthread_mutex_lock(&turn);
    if (need_session(&call) && !stop())
        fail(&call, DRMAA_ERRNO_DRMS_EXIT_ERROR, "wsgram's helper process had died; the session has now ended");
    pthread_mutex_unlock(&turn);
    return finish(&call, diagnosis, diagnosis_size);
}

__attribute__((constructor)) static void loaded(void) { pthread_atfork(acquire, let_go, disown); }

/* For a program that ends without drmaa_exit. If it is killed, the helper sees its socket close. */
__attribute__((destructor)) static void unloaded(void) {
    if (pthread_mutex_trylock(&turn)) return;
    if (active) stop();
    pthread_mutex_unlock(&turn);
}
