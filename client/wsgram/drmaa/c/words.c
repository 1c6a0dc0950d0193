/* Sequences of strings, and the three kinds of list in the API, which are all such sequences. */
#include "shim.h"

static pthread_mutex_t list_lock = PTHREAD_MUTEX_INITIALIZER;

static void lock_lists(void) { pthread_mutex_lock(&list_lock); }
static void unlock_lists(void) { pthread_mutex_unlock(&list_lock); }

__attribute__((constructor)) static void guard_lists(void) { pthread_atfork(lock_lists, unlock_lists, unlock_lists); }

void words_append(struct words *words, const char *bytes, size_t size) {
    if (words->starved || !size) return;
    if (size > words->capacity - words->size) {
        size_t capacity = 2 * (words->size + size);
        char *larger = realloc(words->bytes, capacity);
        if (!larger) {
            words->starved = true;
            return;
        }
        words->bytes = larger;
        words->capacity = capacity;
    }
    memcpy(words->bytes + words->size, bytes, size);
    words->size += size;
    for (size_t at = 0; at < size; at++) words->count += !bytes[at];
}

void words_add(struct words *words, const char *word) { words_append(words, word, strlen(word) + 1); }

void words_add_all(struct words *words, const char *const *list) {
    while (list && *list) words_add(words, *list++);
}

void words_add_number(struct words *words, long number) {
    char text[24];
    snprintf(text, sizeof text, "%ld", number);
    words_add(words, text);
}

const char *words_next(struct words *words) {
    if (words->read >= words->size) return NULL;
    const char *word = words->bytes + words->read;
    words->read += strlen(word) + 1;
    return word;
}

/* A cut never falls inside a UTF-8 character, since callers decode what they get. */
void copy_text(char *buffer, size_t size, const char *text) {
    if (!buffer || !size) return;
    size_t length = strnlen(text, size - 1), start = length;
    while (start && length - start < 3 && (text[start] & 0xC0) == 0x80) start--;
    if ((text[start] & 0xC0) == 0xC0) length = start;
    memcpy(buffer, text, length);
    buffer[length] = '\0';
}

static int next_item(const char *function, struct words *list, char *text, size_t size) {
    struct call call;
    begin(&call, function);
    if (need(&call, list, "the list") && need_room(&call, text, size, 1)) {
        lock_lists();
        const char *item = words_next(list);
        unlock_lists();
        copy_text(text, size, item ? item : "");
        if (item)
            words_add(&call.answer, text);
        else
            fail(&call, DRMAA_ERRNO_NO_MORE_ELEMENTS, "the list has ended");
    }
    return finish(&call, NULL, 0);
}

static int count_items(const char *function, const struct words *list, int *count) {
    struct call call;
    begin(&call, function);
    if (need(&call, list, "the list") && need(&call, count, "the place for the count"))
        words_add_number(&call.answer, *count = (int)list->count);
    return finish(&call, NULL, 0);
}

static void release(const char *function, struct words *list) {
    struct call call;
    begin(&call, function);
    if (list) free(list->bytes);
    free(list);
    finish(&call, NULL, 0);
}

#define LIST(item)                                                              \
    int drmaa_get_next_##item(drmaa_##item##s_t *list, char *text, size_t size) { \
        return next_item(__func__, (struct words *)list, text, size);           \
    }                                                                           \
    int drmaa_get_num_##item##s(drmaa_##item##s_t *list, int *count) {          \
        return count_items(__func__, (struct words *)list, count);              \
    }                                                                           \
    void drmaa_release_##item##s(drmaa_##item##s_t *list) { release(__func__, (struct words *)list); }

LIST(attr_name)
LIST(attr_value)
LIST(job_id)
