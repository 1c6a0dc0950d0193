/* What the library's files share. None of it is exported. library.py writes settings.h. */
#ifndef WSGRAM_SHIM_H
#define WSGRAM_SHIM_H

#define _GNU_SOURCE
#include <errno.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "drmaa.h"
#include "settings.h"

#pragma GCC visibility push(hidden)

#define COUNT(array) (sizeof(array) / sizeof(array)[0])

/* words.c: strings one after another, each with its NUL. Zeroed, it is empty. */

struct words {
    char *bytes;
    size_t size, capacity, count;
    size_t read;  /* the offset of the word that `words_next` gives */
    bool starved; /* memory ran out, so some are missing */
};

void words_append(struct words *words, const char *bytes, size_t size);
void words_add(struct words *words, const char *word);
void words_add_all(struct words *words, const char *const *list);
void words_add_number(struct words *words, long number);
const char *words_next(struct words *words);
void copy_text(char *buffer, size_t size, const char *text);

/* call.c: each function of the API begins a call, and returns what `finish` returns. */

struct call {
    struct words request; /* the function's name and its arguments */
    struct words answer;  /* its results */
    size_t traced;        /* how many words of the request the trace shows; 0 for all */
    int code;
    char reason[DRMAA_ERROR_STRING_BUFFER];
};

void begin(struct call *call, const char *function);
/* Each of these says whether the call is still going well. The first failure is the one that is kept. */
bool fail(struct call *call, int code, const char *format, ...) __attribute__((format(printf, 3, 4)));
bool need(struct call *call, const void *pointer, const char *name);
bool need_room(struct call *call, const char *buffer, size_t size, size_t least);
/* The next result. */
const char *result(struct call *call);
/* The results that are left, as a list that the caller releases; or NULL, and the call has failed. */
void *results_as_list(struct call *call);
int finish(struct call *call, char *diagnosis, size_t diagnosis_size);

/* trace.c */

void trace(const struct call *call);

/* process.c: the helper process. */

bool need_session(struct call *call);
bool ask_helper(struct call *call);

/* template.c */

void add_template(struct call *call, const drmaa_job_template_t *jt);

#pragma GCC visibility pop

#endif
