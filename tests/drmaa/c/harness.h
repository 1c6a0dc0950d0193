/* For C programs that use the library as any program does. `PROGRAM TEST` runs one test; WSGRAM_CONTACT says where. */
#define _GNU_SOURCE
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <drmaa.h>

static __thread char why[DRMAA_ERROR_STRING_BUFFER];
#define WHY why, sizeof why
#define FOREVER DRMAA_TIMEOUT_WAIT_FOREVER
#define ANY DRMAA_JOB_IDS_SESSION_ANY
#define ALL DRMAA_JOB_IDS_SESSION_ALL
#define LIST(...) ((const char *[]){__VA_ARGS__, NULL})

#define CHECK(condition) \
    ((condition) ? (void)0 : (fprintf(stderr, "line %d: not %s (%s)\n", __LINE__, #condition, why), _exit(1)))
#define GIVES(code, call) same(__LINE__, #call, call, DRMAA_ERRNO_##code)
#define OK(call) GIVES(SUCCESS, call)
#define SAME(found, wanted) same(__LINE__, #found, found, wanted)

static inline void same(int line, const char *what, int found, int wanted) {
    if (found == wanted) return;
    fprintf(stderr, "line %d: %s is %d, not %d (%s)\n", line, what, found, wanted, why);
    _exit(1);
}

static struct test {
    const char *name;
    void (*run)(void);
    int in_session;
} tests[64];
static int test_count;

#define DECLARE(name, in_session)                                                                \
    static void name(void);                                                                      \
    __attribute__((constructor)) static void add_##name(void) {                                  \
        tests[test_count++] = (struct test){#name, name, in_session};                            \
    }                                                                                            \
    static void name(void)
#define TEST(name) DECLARE(name, 0)
#define SESSION_TEST(name) DECLARE(name, 1)

typedef drmaa_job_template_t *template;
typedef char job_id[DRMAA_JOBNAME_BUFFER];

static inline void set(template jt, const char *name, const char *value) {
    OK(drmaa_set_attribute(jt, name, value, WHY));
}

static inline template shell(const char *script) {
    template jt;
    OK(drmaa_allocate_job_template(&jt, WHY));
    set(jt, DRMAA_REMOTE_COMMAND, "/bin/sh");
    OK(drmaa_set_vector_attribute(jt, DRMAA_V_ARGV, LIST("-c", script), WHY));
    return jt;
}

static inline template with(template jt, const char *name, const char *value) {
    set(jt, name, value);
    return jt;
}

static inline template held(template jt) { return with(jt, DRMAA_JS_STATE, DRMAA_SUBMISSION_STATE_HOLD); }

/* Submits the template and deletes it. */
static inline void run(job_id id, template jt) {
    OK(drmaa_run_job(id, sizeof(job_id), jt, WHY));
    OK(drmaa_delete_job_template(jt, WHY));
}

static inline int state(const char *id) {
    int found;
    OK(drmaa_job_ps(id, &found, WHY));
    return found;
}

static inline void reach(const char *id, int wanted) {
    for (int tries = 0; tries < 3000 && state(id) != wanted; tries++) usleep(20000);
    SAME(state(id), wanted);
}

struct ending {
    job_id id;
    int exited, status, signaled, core_dumped, aborted;
    char signal[DRMAA_SIGNAL_BUFFER];
};

static inline int try_to_reap(const char *id, long timeout, struct ending *end) {
    int stat, code = drmaa_wait(id, end->id, sizeof end->id, &stat, timeout, NULL, WHY);
    if (code) return code;
    OK(drmaa_wifexited(&end->exited, stat, WHY));
    OK(drmaa_wexitstatus(&end->status, stat, WHY));
    OK(drmaa_wifsignaled(&end->signaled, stat, WHY));
    OK(drmaa_wtermsig(end->signal, sizeof end->signal, stat, WHY));
    OK(drmaa_wcoredump(&end->core_dumped, stat, WHY));
    OK(drmaa_wifaborted(&end->aborted, stat, WHY));
    SAME(end->exited + end->signaled + end->aborted, 1);
    return code;
}

static inline struct ending reap(const char *id) {
    struct ending end;
    OK(try_to_reap(id, FOREVER, &end));
    CHECK(!strcmp(id, ANY) || !strcmp(id, end.id));
    return end;
}

static inline void succeeds(const char *id) {
    struct ending end = reap(id);
    CHECK(end.exited && !end.status);
}

static inline void cannot_be_reaped(const char *id) {
    GIVES(INVALID_JOB, drmaa_wait(id, NULL, 0, NULL, FOREVER, NULL, WHY));
}

int main(int argc, char **argv) {
    for (int at = 0; argc == 2 && at < test_count; at++) {
        if (strcmp(tests[at].name, argv[1])) continue;
        if (tests[at].in_session) OK(drmaa_init(NULL, WHY));
        tests[at].run();
        if (tests[at].in_session) OK(drmaa_exit(WHY));
        puts("passed");
        return 0;
    }
    return 2;
}
