/* The 41 compliance scenarios of DRMAA 1.0, under the working group's names. */
#include "harness.h"

#include <stdatomic.h>

#define MOST 256
#define THREADS 4
#define EACH 3

static job_id ids[MOST];
static atomic_int submitted;
static atomic_int times_reaped[MOST];

static void singles(int count) {
    while (count--) run(ids[submitted++], shell("true"));
}

static void bulk(template jt, int first, int last) {
    drmaa_job_ids_t *list;
    int count;
    OK(drmaa_run_bulk_jobs(&list, jt, first, last, 1, WHY));
    OK(drmaa_get_num_job_ids(list, &count));
    SAME(count, last - first + 1);
    while (count--) OK(drmaa_get_next_job_id(list, ids[submitted++], sizeof(job_id)));
    GIVES(NO_MORE_ELEMENTS, drmaa_get_next_job_id(list, WHY));
    drmaa_release_job_ids(list);
    OK(drmaa_delete_job_template(jt, WHY));
}

static void mixture(void) {
    bulk(shell("sleep 0.2"), 1, 3);
    singles(2);
    bulk(shell("true"), 4, 5);
}

static void *reap_what_is_left(void *unused) {
    struct ending end;
    int code;
    while (!(code = try_to_reap(ANY, FOREVER, &end))) {
        CHECK(end.exited && !end.status);
        int at = 0;
        while (at < submitted && strcmp(ids[at], end.id)) at++;
        CHECK(at < submitted);
        times_reaped[at]++;
    }
    SAME(code, DRMAA_ERRNO_INVALID_JOB);
    return unused;
}

static void each_was_reaped_once(void) {
    CHECK(submitted > 0);
    for (int at = 0; at < submitted; at++) SAME(times_reaped[at], 1);
}

static void any_gives_each_once(void) {
    reap_what_is_left(NULL);
    each_was_reaped_once();
}

static void each_succeeds(void) {
    for (int at = 0; at < submitted; at++) succeeds(ids[at]);
    cannot_be_reaped(ANY);
}

static void is_aborted(const char *id) {
    struct ending end = reap(id);
    CHECK(end.aborted && end.status);
    SAME(state(id), DRMAA_PS_FAILED);
}

/* Sessions */

TEST(ST_MULT_INIT) {
    OK(drmaa_init(NULL, WHY));
    GIVES(ALREADY_ACTIVE_SESSION, drmaa_init(NULL, WHY));
    OK(drmaa_exit(WHY));
}

TEST(ST_MULT_EXIT) {
    OK(drmaa_init("", WHY));
    OK(drmaa_exit(WHY));
    GIVES(NO_ACTIVE_SESSION, drmaa_exit(WHY));
}

static void lists(int (*get)(drmaa_attr_names_t **, char *, size_t), const char **wanted) {
    for (; *wanted; wanted++) {
        drmaa_attr_names_t *names;
        char name[DRMAA_ATTR_BUFFER];
        OK(get(&names, WHY));
        do OK(drmaa_get_next_attr_name(names, name, sizeof name));
        while (strcmp(name, *wanted));
        drmaa_release_attr_names(names);
    }
}

SESSION_TEST(ST_SUPPORTED_ATTR) {
    lists(drmaa_get_attribute_names,
          LIST(DRMAA_REMOTE_COMMAND, DRMAA_JS_STATE, DRMAA_WD, DRMAA_JOB_CATEGORY, DRMAA_NATIVE_SPECIFICATION,
               DRMAA_BLOCK_EMAIL, DRMAA_START_TIME, DRMAA_JOB_NAME, DRMAA_INPUT_PATH, DRMAA_OUTPUT_PATH,
               DRMAA_ERROR_PATH, DRMAA_JOIN_FILES, DRMAA_TRANSFER_FILES, DRMAA_DEADLINE_TIME, DRMAA_WCT_HLIMIT,
               DRMAA_WCT_SLIMIT, DRMAA_DURATION_HLIMIT, DRMAA_DURATION_SLIMIT));
}

SESSION_TEST(ST_SUPPORTED_VATTR) {
    lists(drmaa_get_vector_attribute_names, LIST(DRMAA_V_ARGV, DRMAA_V_ENV, DRMAA_V_EMAIL));
}

TEST(ST_VERSION) {
    unsigned major = 9, minor = 9;
    OK(drmaa_version(&major, &minor, WHY));
    CHECK(major == 1 && minor == 0);
}

static void says(int (*get)(char *, size_t, char *, size_t), const char *part) {
    char before[DRMAA_CONTACT_BUFFER], after[DRMAA_CONTACT_BUFFER];
    OK(get(before, sizeof before, WHY));
    OK(drmaa_init(NULL, WHY));
    OK(get(after, sizeof after, WHY));
    OK(drmaa_exit(WHY));
    CHECK(strstr(before, part) && strstr(after, part));
}

TEST(ST_DRM_SYSTEM) { says(drmaa_get_DRM_system, strchr(getenv("WSGRAM_CONTACT"), '?') + 1); }
TEST(ST_DRMAA_IMPL) { says(drmaa_get_DRMAA_implementation, "wsgram"); }
TEST(ST_CONTACT) { says(drmaa_get_contact, getenv("WSGRAM_CONTACT")); }

SESSION_TEST(ST_EMPTY_SESSION_WAIT) { cannot_be_reaped(ANY); }
SESSION_TEST(ST_EMPTY_SESSION_SYNCHRONIZE_DISPOSE) { OK(drmaa_synchronize(LIST(ALL), FOREVER, 1, WHY)); }
SESSION_TEST(ST_EMPTY_SESSION_SYNCHRONIZE_NODISPOSE) { OK(drmaa_synchronize(LIST(ALL), FOREVER, 0, WHY)); }

/* Waiting */

SESSION_TEST(ST_SUBMIT_WAIT) {
    singles(5);
    any_gives_each_once();
}

SESSION_TEST(ST_BULK_SUBMIT_WAIT) {
    bulk(shell("true"), 1, 4);
    bulk(shell("true"), 1, 4);
    any_gives_each_once();
}

SESSION_TEST(ST_BULK_SINGLESUBMIT_WAIT_INDIVIDUAL) {
    mixture();
    each_succeeds();
}

static void synchronize_mixture(int by_list, int dispose) {
    const char *list[MOST] = {ALL};
    mixture();
    for (int at = 0; by_list && at < submitted; at++) list[at] = ids[at];
    OK(drmaa_synchronize(list, FOREVER, dispose, WHY));
    for (int at = 0; at < submitted; at++) {
        SAME(state(ids[at]), DRMAA_PS_DONE);
        if (dispose) cannot_be_reaped(ids[at]);
    }
    if (dispose)
        cannot_be_reaped(ANY);
    else
        each_succeeds();
}

SESSION_TEST(ST_SUBMITMIXTURE_SYNC_ALL_DISPOSE) { synchronize_mixture(0, 1); }
SESSION_TEST(ST_SUBMITMIXTURE_SYNC_ALL_NODISPOSE) { synchronize_mixture(0, 0); }
SESSION_TEST(ST_SUBMITMIXTURE_SYNC_ALLIDS_DISPOSE) { synchronize_mixture(1, 1); }
SESSION_TEST(ST_SUBMITMIXTURE_SYNC_ALLIDS_NODISPOSE) { synchronize_mixture(1, 0); }

/* The job cannot end before the first call has timed out. */
static void poll_until_it_ends(int synchronize, long timeout) {
    struct ending end;
    int code;
    run(ids[0], held(shell("true")));
    for (int tries = 0;; tries++) {
        code = synchronize ? drmaa_synchronize(LIST(ALL), timeout, 1, WHY) : try_to_reap(ids[0], timeout, &end);
        if (!tries) {
            SAME(code, DRMAA_ERRNO_EXIT_TIMEOUT);
            OK(drmaa_control(ids[0], DRMAA_CONTROL_RELEASE, WHY));
        }
        if (code != DRMAA_ERRNO_EXIT_TIMEOUT) break;
        usleep(20000);
    }
    OK(code);
    SAME(state(ids[0]), DRMAA_PS_DONE);
    cannot_be_reaped(ids[0]);
}

SESSION_TEST(ST_SUBMIT_POLLING_WAIT_TIMEOUT) { poll_until_it_ends(0, 1); }
SESSION_TEST(ST_SUBMIT_POLLING_WAIT_ZEROTIMEOUT) { poll_until_it_ends(0, DRMAA_TIMEOUT_NO_WAIT); }
SESSION_TEST(ST_SUBMIT_POLLING_SYNCHRONIZE_TIMEOUT) { poll_until_it_ends(1, 1); }
SESSION_TEST(ST_SUBMIT_POLLING_SYNCHRONIZE_ZEROTIMEOUT) { poll_until_it_ends(1, DRMAA_TIMEOUT_NO_WAIT); }

/* Endings */

SESSION_TEST(ST_EXIT_STATUS) {
    bulk(shell("exit " DRMAA_PLACEHOLDER_INCR), 0, 255);
    for (int code = 0; code <= 255; code++) {
        struct ending end = reap(ids[code]);
        CHECK(end.exited);
        SAME(end.status, code);
    }
}

SESSION_TEST(ST_SUBMIT_KILL_SIG) {
    const char **names = LIST("HUP", "INT", "QUIT", "ILL", "ABRT", "FPE", "KILL", "SEGV", "PIPE", "ALRM", "TERM",
                              "USR1", "USR2");
    char text[64];
    for (int at = 0; names[at]; at++) {
        snprintf(text, sizeof text, "ulimit -c 0; kill -s %s $$; sleep 5", names[at]);
        run(ids[at], shell(text));
    }
    for (int at = 0; names[at]; at++) {
        struct ending end = reap(ids[at]);
        snprintf(text, sizeof text, "SIG%s", names[at]);
        snprintf(why, sizeof why, "%s for %s", end.signal, text);
        CHECK(end.signaled && !strcmp(end.signal, text) && end.status > 128);
        SAME(state(ids[at]), DRMAA_PS_FAILED);
    }
}

static void fails_on_file(const char *attribute) {
    run(ids[0], with(shell("true"), attribute, ":" DRMAA_PLACEHOLDER_HD "/no such folder/file"));
    is_aborted(ids[0]);
}

SESSION_TEST(ST_INPUT_FILE_FAILURE) { fails_on_file(DRMAA_INPUT_PATH); }
SESSION_TEST(ST_OUTPUT_FILE_FAILURE) { fails_on_file(DRMAA_OUTPUT_PATH); }
SESSION_TEST(ST_ERROR_FILE_FAILURE) { fails_on_file(DRMAA_ERROR_PATH); }

SESSION_TEST(ST_USAGE_CHECK) {
    drmaa_attr_values_t *usage;
    char item[DRMAA_ATTR_BUFFER];
    double wall = 0, cpu = 0;
    run(ids[0], shell("sleep 1; i=0; while [ $i -lt 100000 ]; do i=$((i + 1)); done"));
    OK(drmaa_wait(ids[0], NULL, 0, NULL, FOREVER, &usage, WHY));
    while (!drmaa_get_next_attr_value(usage, item, sizeof item)) {
        CHECK(strchr(item, '='));
        sscanf(item, "ru_wallclock=%lf", &wall);
        sscanf(item, "cpu=%lf", &cpu);
    }
    drmaa_release_attr_values(usage);
    CHECK(wall >= 1 && cpu > 0.01 && cpu < wall);
}

/* Control */

static void steer_held_jobs(int in_bulk, int whole_session, int action) {
    if (in_bulk)
        bulk(held(shell("true")), 1, 4);
    else
        run(ids[submitted++], held(shell("true")));
    for (int at = 0; at < submitted; at++) SAME(state(ids[at]), DRMAA_PS_USER_ON_HOLD);
    if (whole_session) OK(drmaa_control(ALL, action, WHY));
    for (int at = 0; at < submitted; at++) {
        if (!whole_session) {
            SAME(state(ids[at]), DRMAA_PS_USER_ON_HOLD);
            OK(drmaa_control(ids[at], action, WHY));
        }
        (action == DRMAA_CONTROL_RELEASE ? succeeds : is_aborted)(ids[at]);
    }
}

SESSION_TEST(ST_SUBMIT_IN_HOLD_RELEASE) { steer_held_jobs(0, 0, DRMAA_CONTROL_RELEASE); }
SESSION_TEST(ST_SUBMIT_IN_HOLD_DELETE) { steer_held_jobs(0, 0, DRMAA_CONTROL_TERMINATE); }
SESSION_TEST(ST_BULK_SUBMIT_IN_HOLD_SESSION_RELEASE) { steer_held_jobs(1, 1, DRMAA_CONTROL_RELEASE); }
SESSION_TEST(ST_BULK_SUBMIT_IN_HOLD_SINGLE_RELEASE) { steer_held_jobs(1, 0, DRMAA_CONTROL_RELEASE); }
SESSION_TEST(ST_BULK_SUBMIT_IN_HOLD_SESSION_DELETE) { steer_held_jobs(1, 1, DRMAA_CONTROL_TERMINATE); }
SESSION_TEST(ST_BULK_SUBMIT_IN_HOLD_SINGLE_DELETE) { steer_held_jobs(1, 0, DRMAA_CONTROL_TERMINATE); }

SESSION_TEST(ST_SUBMIT_SUSPEND_RESUME_WAIT) {
    struct ending end;
    run(ids[0], with(shell("until [ -e gate ]; do sleep 0.05; done"), DRMAA_NATIVE_SPECIFICATION, "-cwd"));
    reach(ids[0], DRMAA_PS_RUNNING);
    OK(drmaa_control(ids[0], DRMAA_CONTROL_SUSPEND, WHY));
    reach(ids[0], DRMAA_PS_USER_SUSPENDED);
    OK(drmaa_control(ids[0], DRMAA_CONTROL_RESUME, WHY));
    reach(ids[0], DRMAA_PS_RUNNING);
    GIVES(EXIT_TIMEOUT, try_to_reap(ids[0], DRMAA_TIMEOUT_NO_WAIT, &end));
    fclose(fopen("gate", "w"));
    succeeds(ids[0]);
}

SESSION_TEST(ST_ATTRIBUTE_CHANGE) {
    const char *scalars[][3] = {
        {DRMAA_REMOTE_COMMAND, "/bin/true", "two words"},
        {DRMAA_JS_STATE, DRMAA_SUBMISSION_STATE_HOLD, DRMAA_SUBMISSION_STATE_ACTIVE},
        {DRMAA_WD, "/tmp", DRMAA_PLACEHOLDER_HD "/\xff"},
        {DRMAA_JOB_CATEGORY, "one", "two"},
        {DRMAA_NATIVE_SPECIFICATION, "-l 'a b'", ""},
        {DRMAA_BLOCK_EMAIL, "1", "0"},
        {DRMAA_START_TIME, "11:30", "2002/09/03 16:47:27 -07:00"},
        {DRMAA_JOB_NAME, "first", "second"},
        {DRMAA_INPUT_PATH, ":/dev/null", "host:in"},
        {DRMAA_OUTPUT_PATH, ":/dev/null", ":out." DRMAA_PLACEHOLDER_INCR},
        {DRMAA_ERROR_PATH, ":/dev/null", ":" DRMAA_PLACEHOLDER_WD "/err"},
        {DRMAA_JOIN_FILES, "y", "n"},
        {DRMAA_TRANSFER_FILES, "ioe", "o"},
        {DRMAA_DEADLINE_TIME, "31 23:59", "02/29 00:00:60"},
        {DRMAA_WCT_HLIMIT, "2:30:0", "150:0"},
        {DRMAA_WCT_SLIMIT, "1:90:0", "5"},
        {DRMAA_DURATION_HLIMIT, "1", "2"},
        {DRMAA_DURATION_SLIMIT, "3", "4"},
    };
    const char *vectors[][3] = {
        {DRMAA_V_ARGV, "", "a b"}, {DRMAA_V_ENV, "A=1", "B=x=y"}, {DRMAA_V_EMAIL, "a@example.org", "b"}};
    char value[DRMAA_ATTR_BUFFER];
    template jt = shell("true");
    for (size_t at = 0; at < sizeof scalars / sizeof *scalars; at++) {
        for (int turn = 1; turn <= 2; turn++) {
            set(jt, scalars[at][0], scalars[at][turn]);
            OK(drmaa_get_attribute(jt, scalars[at][0], value, sizeof value, WHY));
            CHECK(!strcmp(value, scalars[at][turn]));
        }
    }
    for (size_t at = 0; at < sizeof vectors / sizeof *vectors; at++) {
        const char **both = LIST(vectors[at][1], vectors[at][2]);
        for (int skipped = 0; skipped <= 2; skipped++) {
            drmaa_attr_values_t *values;
            OK(drmaa_set_vector_attribute(jt, vectors[at][0], both + skipped, WHY));
            OK(drmaa_get_vector_attribute(jt, vectors[at][0], &values, WHY));
            for (const char **wanted = both + skipped; *wanted; wanted++) {
                OK(drmaa_get_next_attr_value(values, value, sizeof value));
                CHECK(!strcmp(value, *wanted));
            }
            GIVES(NO_MORE_ELEMENTS, drmaa_get_next_attr_value(values, value, sizeof value));
            drmaa_release_attr_values(values);
        }
    }
    OK(drmaa_delete_job_template(jt, WHY));
}

/* Threads */

static pthread_t threads[4 * THREADS];
static int thread_count;
static atomic_int arrived;

static void spawn(void *(*work)(void *), void *argument) {
    for (int each = 0; each < THREADS; each++) CHECK(!pthread_create(&threads[thread_count++], NULL, work, argument));
}

static void join(void) {
    while (thread_count) pthread_join(threads[--thread_count], NULL);
}

static void *submit_some(void *unused) {
    singles(EACH);
    return unused;
}

SESSION_TEST(MT_SUBMIT_WAIT) {
    spawn(submit_some, NULL);
    join();
    any_gives_each_once();
}

SESSION_TEST(MT_SUBMIT_MT_WAIT) {
    spawn(submit_some, NULL);
    join();
    spawn(reap_what_is_left, NULL);
    join();
    each_was_reaped_once();
}

static void *submit_once_it_can(void *unused) {
    template jt;
    int code;
    GIVES(NO_ACTIVE_SESSION, drmaa_run_job(WHY, NULL, NULL, 0));
    arrived++;
    while ((code = drmaa_allocate_job_template(&jt, WHY)) == DRMAA_ERRNO_NO_ACTIVE_SESSION) usleep(1000);
    OK(code);
    OK(drmaa_delete_job_template(jt, WHY));
    return submit_some(unused);
}

TEST(MT_SUBMIT_BEFORE_INIT_WAIT) {
    spawn(submit_once_it_can, NULL);
    while (arrived < THREADS) usleep(1000);
    OK(drmaa_init(NULL, WHY));
    join();
    any_gives_each_once();
    OK(drmaa_exit(WHY));
}

static void *submit_until_the_exit(void *jt) {
    job_id id;
    int code;
    while (!(code = drmaa_run_job(id, sizeof id, jt, WHY))) {
        int at = submitted++;
        CHECK(at < MOST);
        strcpy(ids[at], id);
    }
    SAME(code, DRMAA_ERRNO_NO_ACTIVE_SESSION);
    return NULL;
}

static void *wait_until_the_exit(void *synchronize) {
    GIVES(NO_ACTIVE_SESSION, synchronize ? drmaa_synchronize(LIST(ALL), FOREVER, 1, WHY)
                                         : drmaa_wait(ANY, NULL, 0, NULL, FOREVER, NULL, WHY));
    return NULL;
}

/* The jobs are held, so no wait can end by itself. Each id that a thread got works in the next session. */
static void exit_during_calls(int waiting) {
    template jt = held(shell("true"));
    OK(drmaa_run_job(ids[submitted++], sizeof(job_id), jt, WHY));
    if (waiting) {
        spawn(wait_until_the_exit, NULL);
        spawn(wait_until_the_exit, "synchronize");
    }
    spawn(submit_until_the_exit, jt);
    while (submitted < THREADS * EACH) usleep(1000);
    OK(drmaa_exit(WHY));
    join();
    OK(drmaa_delete_job_template(jt, WHY));
    OK(drmaa_init(NULL, WHY));
    for (int at = 0; at < submitted; at++) OK(drmaa_control(ids[at], DRMAA_CONTROL_TERMINATE, WHY));
    for (int at = 0; at < submitted; at++) is_aborted(ids[at]);
}

SESSION_TEST(MT_EXIT_DURING_SUBMIT) { exit_during_calls(0); }
SESSION_TEST(MT_EXIT_DURING_SUBMIT_OR_WAIT) { exit_during_calls(1); }
