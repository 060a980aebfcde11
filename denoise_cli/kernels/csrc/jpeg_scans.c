/* JPEG's Huffman coding of one scan, sequential or progressive (ITU-T T.81, annexes F and G).
   files/jpeg/scans.py reads the headers and says what the arguments are. There is no twin: Python would take minutes. */
#include "system.h"

#include "boundary.h"

enum { TABLES = 8, COMPONENTS = 4, LONGEST_CODE = 16, SIXTEEN_ZEROS = 0xF0, RESTART = 0xD0, LONGEST_RUN = 0x7FFF };

/* libjpeg ends a run of empty blocks when this many correction bits wait. To do the same gives the same bytes. */
enum { MOST_WAITING = 1000 };

typedef struct {
    uint8_t component, dc_table, ac_table;
} Member;

typedef struct {
    int16_t *blocks;
    const int32_t *order;
    const Member *members;
    Size count, member_count, interval;
    int first, last, is_refining, shift;
} Scan;

static Scan scan_of(Call *call, PyObject *description, int writable) {
    Scan s = {0};
    PyObject *o[3];
    if (!PyArg_ParseTuple(description, "OOOniipi", o, o + 1, o + 2, &s.interval, &s.first, &s.last, &s.is_refining, &s.shift)) {
        call->failed = 1;
        return s;
    }
    Array blocks = borrow(call, o[0], "h", 2, writable), order = borrow(call, o[1], "i", 1, 0);
    Array members = borrow(call, o[2], "B", 2, 0);
    s.blocks = blocks.data, s.order = order.data, s.members = members.data;
    s.count = order.size, s.member_count = members.shape[0];
    int fits = blocks.shape[1] == 64 && members.shape[1] == 3 && members.size && s.interval > 0 && s.first >= 0 &&
               s.first <= s.last && s.last < 64 && s.shift >= 0 && s.shift <= 13;
    for (Size i = 0; fits && i < s.count; i++) fits = s.order[i] >= 0 && s.order[i] < blocks.shape[0];
    for (Size i = 0; fits && i < s.member_count; i++)
        fits = s.members[i].component < COMPONENTS && s.members[i].dc_table < TABLES && s.members[i].ac_table < TABLES;
    require(call, fits, "a scan's header is malformed");
    return s;
}

typedef struct {
    const uint8_t *data;
    const uint16_t *lookups;
    Size at, size;
    uint64_t bits;
    /* The last `made_up` of the `held` bits are zeros that stand for what lies beyond a marker. */
    int held, made_up, failed, empty_run, predicted[COMPONENTS];
} Reader;

INLINE unsigned peek(Reader *r, int count) {
    while (r->held < LONGEST_CODE) {
        const int byte = r->at < r->size ? r->data[r->at] : 0xFF;
        const int is_marker = byte == 0xFF && (r->at + 1 >= r->size || r->data[r->at + 1]);
        r->bits = r->bits << 8 | (is_marker ? 0 : byte), r->held += 8;
        if (is_marker) r->made_up += 8;
        else r->at += 1 + (byte == 0xFF);
    }
    return r->bits >> (r->held - count) & ((1u << count) - 1);
}

INLINE int take(Reader *r, int count) {
    const int bits = peek(r, count);
    r->held -= count;
    return bits;
}

INLINE int take_symbol(Reader *r, int table) {
    const unsigned entry = r->lookups[table << LONGEST_CODE | peek(r, LONGEST_CODE)];
    r->failed |= !(entry >> 8), r->held -= MIN(entry >> 8, LONGEST_CODE);
    return entry & 0xFF;
}

INLINE int take_value(Reader *r, int size) {
    const int bits = take(r, size);
    return size && bits < 1 << (size - 1) ? bits + 1 - (1 << size) : bits;
}

INLINE void read_dc(Reader *r, const Scan *s, Member m, int16_t *block) {
    if (s->is_refining) block[0] |= take(r, 1) << s->shift;
    else {
        const int size = take_symbol(r, m.dc_table);
        r->failed |= size > 15;
        r->predicted[m.component] = (int16_t)(r->predicted[m.component] + take_value(r, size & 15));
        block[0] = r->predicted[m.component] * (1 << s->shift);
    }
}

INLINE void read_ac(Reader *r, const Scan *s, Member m, int16_t *block) {
    for (int k = MAX(s->first, 1); k <= s->last && !r->empty_run; k++) {
        const int symbol = take_symbol(r, m.ac_table), run = symbol >> 4;
        if (!(symbol & 15) && symbol != SIXTEEN_ZEROS) r->empty_run = s->first ? (1 << run) + take(r, run) : 1;
        else if ((k += run) <= s->last) block[k] = take_value(r, symbol & 15) * (1 << s->shift);
        else r->failed = 1;
    }
    r->empty_run -= r->empty_run > 0;
}

/* Gives a further bit to each coefficient that has some, until `zeros` others are passed. Returns the next one. */
INLINE int read_corrections(Reader *r, const Scan *s, int16_t *block, int k, int zeros) {
    for (; k <= s->last && (block[k] || zeros--); k++)
        if (block[k] && take(r, 1)) block[k] += (block[k] > 0 ? 1 : -1) * (1 << s->shift);
    return k;
}

INLINE void read_ac_refinement(Reader *r, const Scan *s, Member m, int16_t *block) {
    int k = s->first;
    while (k <= s->last && !r->empty_run) {
        const int symbol = take_symbol(r, m.ac_table), run = symbol >> 4;
        if (!(symbol & 15) && symbol != SIXTEEN_ZEROS) r->empty_run = (1 << run) + take(r, run);
        else {
            const int value = take_value(r, symbol & 1);
            k = read_corrections(r, s, block, k, run);
            if (k <= s->last && (symbol & 15) < 2) block[k++] = value * (1 << s->shift);
            else r->failed = 1, k = 64;
        }
    }
    if (r->empty_run) read_corrections(r, s, block, k, 64), r->empty_run--;
}

static int read_scan(Reader r, const Scan *s) {
    for (Size i = 0; i < s->count; i++) {
        if (i && i % s->interval == 0) {
            while (r.at + 1 < r.size && r.data[r.at] == 0xFF && r.data[r.at + 1] == 0xFF) r.at++;
            if (r.at + 1 >= r.size || r.data[r.at] != 0xFF || r.data[r.at + 1] != RESTART + (i / s->interval - 1) % 8) return 0;
            r = (Reader){r.data, r.lookups, r.at + 2, r.size};
        }
        const Member m = s->members[i % s->member_count];
        int16_t *block = s->blocks + 64 * (Size)s->order[i];
        if (!s->first) read_dc(&r, s, m, block);
        if (s->last) s->is_refining ? read_ac_refinement(&r, s, m, block) : read_ac(&r, s, m, block);
        if (r.failed || r.held < r.made_up) return 0;
    }
    return 1;
}

/* decode_scan(scan, lookups, data) fills the scan's part of its blocks. */
static PyObject *decode_scan(PyObject *self, PyObject *args) {
    PyObject *o[3];
    if (!PyArg_ParseTuple(args, "OOO", o, o + 1, o + 2)) return NULL;
    Call call = {0};
    const Scan scan = scan_of(&call, o[0], 1);
    Array lookups = INPUT(o[1], "H", 2), data = INPUT(o[2], "B", 1);
    int is_sound = 1;
    if (require(&call, has_shape(lookups, TABLES, 1 << LONGEST_CODE, 0), "sizes differ"))
        WITHOUT_GIL(is_sound = read_scan((Reader){data.data, lookups.data, 0, data.size}, &scan));
    require(&call, is_sound, "its coded data has a fault");
    return return_none(&call);
}

typedef struct {
    uint8_t *data;
    const int32_t *codes;
    int32_t *counts;
    Size at, size;
    uint64_t bits;
    int held, empty_run, waiting, predicted[COMPONENTS];
    uint8_t corrections[MOST_WAITING];
} Writer;

INLINE void put_byte(Writer *w, uint8_t byte) {
    if (w->at < w->size) w->data[w->at] = byte;
    w->at++;
}

INLINE void put(Writer *w, unsigned bits, int count) {
    w->bits = w->bits << count | (bits & ((1ull << count) - 1));
    for (w->held += count; w->held >= 8;) {
        const uint8_t byte = w->bits >> (w->held -= 8);
        put_byte(w, byte);
        if (byte == 0xFF) put_byte(w, 0);
    }
}

INLINE void put_symbol(Writer *w, int table, uint8_t symbol) {
    w->counts[256 * table + symbol]++;
    put(w, w->codes[256 * table + symbol] >> 8, w->codes[256 * table + symbol] & 31);
}

INLINE int bit_length(unsigned value) { return value ? 32 - __builtin_clz(value) : 0; }

INLINE void put_value(Writer *w, int table, int run, int value) {
    const int size = bit_length(value < 0 ? -value : value);
    put_symbol(w, table, run << 4 | size), put(w, value - (value < 0), size);
}

static void end_empty_run(Writer *w, int table) {
    if (!w->empty_run) return;
    const int size = bit_length(w->empty_run) - 1;
    put_symbol(w, table, size << 4), put(w, w->empty_run, size);
    for (int i = 0; i < w->waiting; i++) put(w, w->corrections[i], 1);
    w->empty_run = w->waiting = 0;
}

INLINE void write_dc(Writer *w, const Scan *s, Member m, const int16_t *block) {
    const int value = block[0] >> s->shift;
    if (s->is_refining) put(w, value, 1);
    else put_value(w, m.dc_table, 0, value - w->predicted[m.component]), w->predicted[m.component] = value;
}

/* In a refinement, a coefficient that has bits already gets one more, which follows the next symbol. */
INLINE void write_ac(Writer *w, const Scan *s, Member m, const int16_t *block) {
    int sizes[64], run = 0, last_new = 0, count = 0;
    uint8_t corrections[64];
    for (int k = MAX(s->first, 1); k <= s->last; k++) {
        sizes[k] = (block[k] < 0 ? -block[k] : block[k]) >> s->shift;
        last_new = (s->is_refining ? sizes[k] == 1 : sizes[k] > 0) ? k : last_new;
    }
    for (int k = MAX(s->first, 1); k <= s->last; k++) {
        if (!sizes[k]) {
            run++;
            continue;
        }
        const int is_new = !s->is_refining || sizes[k] == 1;
        for (int is_done = 0; !is_done && k <= last_new && (run > 15 || is_new);) {
            end_empty_run(w, m.ac_table);
            if (run > 15) put_symbol(w, m.ac_table, SIXTEEN_ZEROS), run -= 16;
            else put_value(w, m.ac_table, run, block[k] < 0 ? -sizes[k] : sizes[k]), run = 0, is_done = 1;
            for (int i = 0; i < count; i++) put(w, corrections[i], 1);
            count = 0;
        }
        if (!is_new) corrections[count++] = sizes[k] & 1;
    }
    if (!run && !count) return;
    memcpy(w->corrections + w->waiting, corrections, count), w->waiting += count;
    if (++w->empty_run == (s->first ? LONGEST_RUN : 1) || w->waiting > MOST_WAITING - 63) end_empty_run(w, m.ac_table);
}

static void write_scan(Writer *w, const Scan *s) {
    for (Size i = 0; i < s->count; i++) {
        const Member m = s->members[i % s->member_count];
        const int16_t *block = s->blocks + 64 * (Size)s->order[i];
        if (!s->first) write_dc(w, s, m, block);
        if (s->last) write_ac(w, s, m, block);
        if ((i + 1) % s->interval && i + 1 < s->count) continue;
        end_empty_run(w, m.ac_table), put(w, 0xFF, -w->held & 7);
        memset(w->predicted, 0, sizeof w->predicted);
        if (i + 1 < s->count) put_byte(w, 0xFF), put_byte(w, RESTART + i / s->interval % 8);
    }
}

/* encode_scan(scan, codes, counts, out) counts each symbol, and writes what fits. It returns the whole length. */
static PyObject *encode_scan(PyObject *self, PyObject *args) {
    PyObject *o[4];
    if (!PyArg_ParseTuple(args, "OOOO", o, o + 1, o + 2, o + 3)) return NULL;
    Call call = {0};
    const Scan scan = scan_of(&call, o[0], 0);
    Array codes = INPUT(o[1], "i", 2), counts = OUTPUT(o[2], "i", 2), out = OUTPUT(o[3], "B", 1);
    Writer writer = {out.data, codes.data, counts.data, 0, out.size};
    if (require(&call, has_shape(codes, TABLES, 256, 0) && has_shape(counts, TABLES, 256, 0), "sizes differ"))
        WITHOUT_GIL(write_scan(&writer, &scan));
    return release(&call) ? Py_BuildValue("n", writer.at) : NULL;
}

HIDDEN PyMethodDef jpeg_functions[] = {
    {"decode_scan", decode_scan, METH_VARARGS, NULL},
    {"encode_scan", encode_scan, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
