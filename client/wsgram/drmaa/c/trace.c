/* A line for each call, in the file that the environment names. */
#include "shim.h"

#include <fcntl.h>
#include <stdatomic.h>
#include <sys/syscall.h>
#include <time.h>

static void quote(FILE *line, const char *before, const char *word) {
    fprintf(line, "%s\"", before);
    for (const unsigned char *at = (const unsigned char *)word; *at; at++)
        fprintf(line, *at < ' ' || *at > '~' ? "\\x%02x" : *at == '"' || *at == '\\' ? "\\%c" : "%c", *at);
    fputc('"', line);
}

static void describe(FILE *line, const struct call *call) {
    static const char *const codes[] = {WSGRAM_ERROR_NAMES};
    struct words request = call->request, answer = call->answer;
    struct timespec now;
    struct tm parts;
    char moment[32];
    const char *word;

    clock_gettime(CLOCK_REALTIME, &now);
    strftime(moment, sizeof moment, "%Y-%m-%dT%H:%M:%S", gmtime_r(&now.tv_sec, &parts));
    fprintf(line, "%s.%06ldZ %ld %ld ", moment, now.tv_nsec / 1000, (long)getpid(), syscall(SYS_gettid));
    fprintf(line, "%s(", words_next(&request));
    for (size_t shown = 1; shown != call->traced && (word = words_next(&request)); shown++)
        quote(line, shown > 1 ? ", " : "", word);
    fprintf(line, ") = %s", (size_t)call->code < COUNT(codes) ? codes[call->code] : "?");
    if (call->code) quote(line, " ", call->reason);
    for (answer.read = 0; !call->code && (word = words_next(&answer));) quote(line, " ", word);
    fputc('\n', line);
}

void trace(const struct call *call) {
    static atomic_flag warned = ATOMIC_FLAG_INIT;
    const char *path = getenv(WSGRAM_TRACE_VARIABLE);
    if (!path || !*path || !call->request.count) return;

    char *text = NULL;
    size_t size = 0;
    FILE *line = open_memstream(&text, &size);
    if (!line) return;
    describe(line, call);
    fclose(line);
    /* Private, since it shows the jobs' environments. One write keeps the lines of threads apart. */
    int file = open(path, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0600);
    if ((file < 0 || write(file, text, size) < 0) && !atomic_flag_test_and_set(&warned))
        fprintf(stderr, "wsgram: cannot write %s, %s: %m\n", WSGRAM_TRACE_VARIABLE, path);
    if (file >= 0) close(file);
    free(text);
}
