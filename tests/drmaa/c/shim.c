/* What the library owes the program that loads it: its buffers, its processes, its signals and its files. */
#include "harness.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <sys/time.h>
#include <sys/wait.h>

/* The helper is this thread's only child. */
static pid_t helper(void) {
    int pid = 0;
    FILE *children = fopen("/proc/thread-self/children", "r");
    CHECK(children && fscanf(children, "%d", &pid) == 1);
    fclose(children);
    return pid;
}

static void no_child_is_left(void) { CHECK(waitpid(-1, NULL, WNOHANG) < 0 && errno == ECHILD); }

/* The sanitizer guards each end of these buffers. */
SESSION_TEST(buffers_of_every_size) {
    const char *name = "a\xc3\xa9\xe2\x82\xac";
    const size_t fits[] = {0, 0, 1, 1, 3, 3, 3, 6};
    template jt = with(shell("true"), DRMAA_JOB_NAME, name);
    for (size_t size = 1; size < 8; size++) {
        char *buffer = malloc(size);
        OK(drmaa_get_attribute(jt, DRMAA_JOB_NAME, buffer, size, NULL, 0));
        CHECK(strlen(buffer) == fits[size] && !strncmp(buffer, name, fits[size]));
        OK(drmaa_get_contact(buffer, size, NULL, 0));
        CHECK(strlen(buffer) == size - 1);
        GIVES(INVALID_JOB, drmaa_control("1234", DRMAA_CONTROL_TERMINATE, buffer, size));
        CHECK(strlen(buffer) == size - 1);
        GIVES(INVALID_ARGUMENT, drmaa_run_job(buffer, size, jt, WHY));
        free(buffer);
    }
    cannot_be_reaped(ANY);

    char *id = malloc(37), *short_id = malloc(36);
    OK(drmaa_run_job(id, 37, jt, WHY));
    GIVES(INVALID_ARGUMENT, drmaa_wait(ANY, short_id, 36, NULL, FOREVER, NULL, WHY));
    GIVES(INVALID_ARGUMENT, drmaa_get_contact(id, 0, id, 0));
    succeeds(id);
    free(id);
    free(short_id);
    OK(drmaa_delete_job_template(jt, WHY));
}

SESSION_TEST(a_long_value) {
    size_t size = 1 << 20;
    char *value = calloc(1, size), *back = malloc(size);
    template jt = with(shell("true"), DRMAA_JOB_NAME, memset(value, 'x', size - 1));
    OK(drmaa_get_attribute(jt, DRMAA_JOB_NAME, back, size, WHY));
    CHECK(!strcmp(value, back));
    GIVES(INVALID_ATTRIBUTE_FORMAT, drmaa_set_attribute(jt, DRMAA_START_TIME, value, WHY));
    OK(drmaa_delete_job_template(jt, WHY));
    free(value);
    free(back);
}

SESSION_TEST(bad_arguments) {
    template jt = shell("true");
    drmaa_job_ids_t *list;
    job_id id;
    int number;
    GIVES(INVALID_ARGUMENT, drmaa_allocate_job_template(NULL, WHY));
    GIVES(INVALID_ARGUMENT, drmaa_delete_job_template(NULL, NULL, 99));
    GIVES(INVALID_ARGUMENT, drmaa_set_attribute(NULL, DRMAA_WD, "/", WHY));
    GIVES(INVALID_ARGUMENT, drmaa_set_attribute(jt, NULL, "/", WHY));
    GIVES(INVALID_ARGUMENT, drmaa_set_attribute(jt, DRMAA_WD, NULL, WHY));
    GIVES(INVALID_ARGUMENT, drmaa_set_attribute(jt, "drmaa_%s%n", "x", WHY));
    GIVES(INVALID_ARGUMENT, drmaa_set_attribute(jt, DRMAA_V_ARGV, "x", WHY));
    GIVES(INVALID_ARGUMENT, drmaa_set_vector_attribute(jt, DRMAA_WD, LIST("x"), WHY));
    GIVES(INVALID_ARGUMENT, drmaa_set_vector_attribute(jt, DRMAA_V_ARGV, NULL, WHY));
    GIVES(INVALID_ARGUMENT, drmaa_get_attribute(jt, DRMAA_V_ARGV, id, sizeof id, WHY));
    GIVES(INVALID_ARGUMENT, drmaa_get_vector_attribute(jt, DRMAA_V_ARGV, NULL, WHY));
    GIVES(INVALID_ARGUMENT, drmaa_get_attribute_names(NULL, WHY));
    GIVES(INVALID_ARGUMENT, drmaa_get_next_job_id(NULL, id, sizeof id));
    GIVES(INVALID_ARGUMENT, drmaa_get_num_job_ids(NULL, &number));
    GIVES(INVALID_ARGUMENT, drmaa_run_job(id, sizeof id, NULL, WHY));
    GIVES(INVALID_ARGUMENT, drmaa_run_bulk_jobs(NULL, jt, 1, 1, 1, WHY));
    GIVES(INVALID_ARGUMENT, drmaa_run_bulk_jobs(&list, jt, 1, 2, 0, WHY));
    GIVES(INVALID_ARGUMENT, drmaa_run_bulk_jobs(&list, jt, -1, 2, 1, WHY));
    GIVES(DENIED_BY_DRM, drmaa_run_bulk_jobs(&list, jt, 1, 2147483647, 1, WHY));
    GIVES(INVALID_ARGUMENT, drmaa_control(NULL, DRMAA_CONTROL_HOLD, WHY));
    GIVES(INVALID_ARGUMENT, drmaa_control(ALL, 5, WHY));
    GIVES(INVALID_ARGUMENT, drmaa_synchronize(NULL, 0, 0, WHY));
    GIVES(INVALID_ARGUMENT, drmaa_synchronize(LIST(ALL), -2, 0, WHY));
    GIVES(INVALID_ARGUMENT, drmaa_wait(NULL, NULL, 0, NULL, 0, NULL, WHY));
    GIVES(INVALID_ARGUMENT, drmaa_job_ps(ALL, NULL, WHY));
    GIVES(INVALID_JOB, drmaa_job_ps("", &number, WHY));
    GIVES(INVALID_ARGUMENT, drmaa_wifexited(NULL, 0, WHY));
    GIVES(INVALID_ARGUMENT, drmaa_version(NULL, NULL, WHY));
    OK(drmaa_wtermsig(id, sizeof id, -1, WHY));
    drmaa_release_job_ids(NULL);
    for (int code = -1; code <= DRMAA_NO_ERRNO; code++) CHECK(*drmaa_strerror(code));
    CHECK(!strcmp(drmaa_strerror(DRMAA_ERRNO_DENIED_BY_DRM), "denied by DRM"));

    GIVES(INVALID_ATTRIBUTE_VALUE, drmaa_set_attribute(jt, DRMAA_JOIN_FILES, "maybe", WHY));
    OK(drmaa_get_attribute(jt, DRMAA_JOIN_FILES, id, sizeof id, WHY));
    CHECK(!strcmp(id, "n"));
    OK(drmaa_delete_job_template(jt, WHY));
    cannot_be_reaped(ANY);
}

static void *wait_in_vain(void *id) {
    GIVES(DRM_COMMUNICATION_FAILURE, drmaa_wait(id, NULL, 0, NULL, FOREVER, NULL, WHY));
    return NULL;
}

SESSION_TEST(a_dead_helper) {
    job_id id;
    pthread_t waiter;
    run(id, held(shell("true")));
    pthread_create(&waiter, NULL, wait_in_vain, id);
    usleep(100000);
    kill(helper(), SIGKILL);
    pthread_join(waiter, NULL);
    wait_in_vain(id);
    CHECK(strstr(why, "helper process has died"));
    GIVES(DRMS_EXIT_ERROR, drmaa_exit(WHY));
    no_child_is_left();
    OK(drmaa_init(NULL, WHY));
    OK(drmaa_control(id, DRMAA_CONTROL_RELEASE, WHY));
    succeeds(id);
}

TEST(nothing_is_left_by_an_exit_or_a_failed_init) {
    int lowest_free = dup(0);
    close(lowest_free);
    GIVES(INVALID_CONTACT_STRING, drmaa_init("ftp://localhost", WHY));
    no_child_is_left();
    OK(drmaa_init(NULL, WHY));
    OK(drmaa_exit(WHY));
    no_child_is_left();
    SAME(dup(0), lowest_free);
}

SESSION_TEST(a_forked_child_has_no_session) {
    int status;
    job_id id;
    run(id, shell("true"));
    pid_t child = fork();
    if (!child) {
        GIVES(NO_ACTIVE_SESSION, drmaa_wait(id, NULL, 0, NULL, FOREVER, NULL, WHY));
        OK(drmaa_init(NULL, WHY));
        cannot_be_reaped(ANY);
        exit(0);
    }
    CHECK(waitpid(child, &status, 0) == child && !status);
    succeeds(ANY);
}

TEST(the_helper_keeps_none_of_the_programs_files) {
    int ends[2];
    CHECK(!pipe(ends));
    OK(drmaa_init(NULL, WHY));
    close(ends[1]);
    struct pollfd reader = {.fd = ends[0], .events = POLLIN};
    CHECK(poll(&reader, 1, 0) == 1 && reader.revents & POLLHUP);
    OK(drmaa_exit(WHY));
}

static void ignore(int number) { (void)number; }

TEST(a_daemon_with_signals_and_another_python) {
    job_id id;
    setpgid(0, 0);
    close(0);
    signal(SIGCHLD, SIG_IGN);
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = ignore}, NULL);
    sigaction(SIGINT, &(struct sigaction){.sa_handler = ignore}, NULL);
    setenv("PYTHONHOME", "/no/such/python", 1);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 2000}, {0, 2000}}, NULL);
    OK(drmaa_init(NULL, WHY));
    kill(0, SIGINT);
    run(id, with(shell("sleep 0.2; [ $PYTHONHOME = /no/such/python ]"), DRMAA_NATIVE_SPECIFICATION, "-V"));
    succeeds(id);
    OK(drmaa_exit(WHY));
    setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL);
}

static void *use_template(void *jt) {
    char name[8];
    for (int turn = 0; turn < 50; turn++) {
        set(jt, DRMAA_JOB_NAME, turn % 2 ? "odd" : "even");
        OK(drmaa_get_attribute(jt, DRMAA_JOB_NAME, name, sizeof name, WHY));
        CHECK(!strcmp(name, "odd") || !strcmp(name, "even"));
    }
    return NULL;
}

SESSION_TEST(threads_share_a_template) {
    pthread_t threads[8];
    template jt = shell("true");
    for (int at = 0; at < 8; at++) pthread_create(&threads[at], NULL, use_template, jt);
    for (int at = 0; at < 8; at++) pthread_join(threads[at], NULL);
    OK(drmaa_delete_job_template(jt, WHY));
}

/* The test that runs these two looks for the helper afterwards. */

static void name_the_helper(void) {
    OK(drmaa_init(NULL, WHY));
    printf("%d\n", helper());
    fflush(stdout);
}

TEST(leaving_without_an_exit) { name_the_helper(); }

TEST(leaving_by_sigkill) {
    name_the_helper();
    raise(SIGKILL);
}
