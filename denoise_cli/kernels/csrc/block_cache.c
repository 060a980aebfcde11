/* An allocator for NumPy (NEP 49) that keeps large freed blocks for the next array. See runtime/memory.py. */
#include "system.h"

#include <stdatomic.h>

enum { SMALLEST_KEPT = 256 << 10, LARGEST_KEPT = 32 << 20, MOST_BYTES_KEPT = 128 << 20, MOST_BLOCKS_KEPT = 128 };

/* It stands just before the memory that NumPy gets, and keeps malloc's alignment. */
typedef struct {
    _Alignas(16) size_t capacity;
} Header;

/* Oldest first. NumPy does not always hold the GIL when it allocates. */
static Header *kept[MOST_BLOCKS_KEPT];
static size_t kept_count, kept_bytes;
static atomic_flag busy = ATOMIC_FLAG_INIT;

static void lock(void) {
    while (atomic_flag_test_and_set(&busy)) continue;
}

static int worth_keeping(size_t size) { return size >= SMALLEST_KEPT && size <= LARGEST_KEPT; }

static Header *take_out(size_t place) {
    Header *block = kept[place];
    memmove(kept + place, kept + place + 1, (--kept_count - place) * sizeof *kept);
    kept_bytes -= block->capacity;
    return block;
}

/* The newest kept block that is large enough, and at most a quarter too large. */
static void *reuse(size_t size) {
    Header *block = NULL;
    if (!worth_keeping(size)) return NULL;
    lock();
    for (size_t place = kept_count; place-- && !block;)
        if (kept[place]->capacity >= size && kept[place]->capacity <= size + size / 4) block = take_out(place);
    atomic_flag_clear(&busy);
    return block ? block + 1 : NULL;
}

static void *labelled(Header *block, size_t size) {
    if (!block) return NULL;
    block->capacity = size;
    return block + 1;
}

/* NumPy asks for at most half of SIZE_MAX, so no size below can overflow. */
static void *allocate(void *context, size_t size) {
    void *memory = reuse(size);
    return memory ? memory : labelled(malloc(sizeof(Header) + size), size);
}

static void *allocate_zeros(void *context, size_t count, size_t item) {
    const size_t size = count * item;
    void *memory = reuse(size);
    return memory ? memset(memory, 0, size) : labelled(calloc(1, sizeof(Header) + size), size);
}

static void *resize(void *context, void *memory, size_t size) {
    return labelled(realloc(memory ? (Header *)memory - 1 : NULL, sizeof(Header) + size), size);
}

static void give_back(void *context, void *memory, size_t size) {
    Header *block = memory ? (Header *)memory - 1 : NULL;
    /* The oldest blocks make room. They are freed outside the lock, because that is slow. */
    while (block && worth_keeping(block->capacity)) {
        Header *oldest = NULL;
        lock();
        if (kept_count == MOST_BLOCKS_KEPT || kept_bytes + block->capacity > MOST_BYTES_KEPT) oldest = take_out(0);
        else kept[kept_count++] = block, kept_bytes += block->capacity, block = NULL;
        atomic_flag_clear(&busy);
        free(oldest);
    }
    free(block);
}

/* Version 1 of NumPy's PyDataMem_Handler. It is written out so that the build needs no NumPy. */
static struct {
    char name[127];
    uint8_t version;
    struct {
        void *context, *(*malloc)(void *, size_t), *(*calloc)(void *, size_t, size_t), *(*realloc)(void *, void *, size_t);
        void (*free)(void *, void *, size_t);
    } allocator;
} handler = {"denoise_block_cache", 1, {NULL, allocate, allocate_zeros, resize, give_back}};

/* Places in the table of NumPy's C API, which are fixed within one version of its ABI. */
enum { GET_ABI_VERSION = 0, SET_HANDLER = 304, KNOWN_ABI = 0x02000000 };

/* set_allocator(api, allocator) returns the one that this thread had, or None if this NumPy is unknown. */
static PyObject *set_allocator(PyObject *self, PyObject *args) {
    PyObject *api, *allocator;
    if (!PyArg_ParseTuple(args, "OO", &api, &allocator)) return NULL;
    void **table = PyCapsule_GetPointer(api, NULL);
    if (!table || !PyCapsule_GetPointer(allocator, "mem_handler")) return NULL;
    if (((unsigned (*)(void))table[GET_ABI_VERSION])() != KNOWN_ABI) return Py_NewRef(Py_None);
    return ((PyObject *(*)(PyObject *))table[SET_HANDLER])(allocator);
}

HIDDEN int add_block_cache(PyObject *module) {
    static PyMethodDef functions[] = {{"set_allocator", set_allocator, METH_VARARGS, NULL}, {NULL, NULL, 0, NULL}};
    PyObject *capsule = PyCapsule_New(&handler, "mem_handler", NULL);
    const int failed = PyModule_AddObjectRef(module, "block_cache", capsule) || PyModule_AddFunctions(module, functions);
    Py_XDECREF(capsule);
    return -failed;
}
