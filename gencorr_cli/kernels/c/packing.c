/* Decodes the calls of other formats. */
#include "kernels.h"

/* From a byte for each call to 2 bits. */

enum { CODES_AT_ONCE = 1024 };

/* `codes` has room for the padding up to a multiple of four. */
FAST INLINE void pack_codes(uint8_t *restrict codes, int64_t count, uint8_t *restrict out) {
    for (; count % 4; count++)
        codes[count] = CALL_ZERO;
    for (int64_t at = 0; at < count / 4; at++) {
        uint32_t four;
        memcpy(&four, codes + 4 * at, sizeof four);
        out[at] = (uint8_t)(four * 0x01041040u >> 24);
    }
}

INLINE int64_t piece_of(int64_t left) { return left < CODES_AT_ONCE ? left : CODES_AT_ONCE; }

/* Allele counts, which are negative where a call is missing. */
FAST void pack_counts(const int8_t *counts, int64_t count, int64_t samples, uint8_t *out) {
    uint8_t codes[CODES_AT_ONCE];
    for (int64_t row = 0; row < count; row++, counts += samples, out += (samples + 3) / 4)
        for (int64_t first = 0; first < samples; first += CODES_AT_ONCE) {
            const int64_t piece = piece_of(samples - first);
            for (int64_t at = 0; at < piece; at++) {
                const int8_t copies = counts[first + at];
                codes[at] = copies == 0 ? CALL_ZERO : copies == 1 ? CALL_ONE : copies == 2 ? CALL_TWO : CALL_MISSING;
            }
            pack_codes(codes, piece, out + first / 4);
        }
}

enum { DIPLOID = 2, UNCALLED = 0x80, UNCALLED_DIPLOID = UNCALLED | DIPLOID };
enum { ROUNDING_STEPS = 1 }; /* two probabilities, each rounded by half a step, can sum to this beyond 1 */

/* A sample's two probabilities, of `width` bytes each. */
FAST INLINE uint32_t load_pair(const int width, const uint8_t *pairs, int64_t sample) {
    uint16_t narrow;
    uint32_t wide;
    if (width == 1) {
        memcpy(&narrow, pairs + 2 * sample, sizeof narrow);
        return narrow;
    }
    memcpy(&wide, pairs + 4 * sample, sizeof wide);
    return wide;
}

FAST INLINE int pack_certain(const int width, const uint8_t *ploidies, const uint8_t *pairs,
                             int64_t samples, uint8_t *out) {
    const uint32_t first_certain = (1u << 8 * width) - 1, second_certain = first_certain << 8 * width;
    uint8_t codes[CODES_AT_ONCE], unsure = 0;
    for (int64_t first = 0; first < samples && !unsure; first += CODES_AT_ONCE) {
        const int64_t piece = piece_of(samples - first);
        for (int64_t at = 0; at < piece; at++) {
            const uint32_t pair = load_pair(width, pairs, first + at);
            const uint8_t ploidy = ploidies[first + at], called = ploidy != UNCALLED_DIPLOID;
            const uint8_t zero = pair == first_certain, one = pair == second_certain, two = pair == 0;
            codes[at] = called ? (uint8_t)(CALL_ZERO * zero + CALL_ONE * one) : CALL_MISSING;
            unsure |= called & ((ploidy != DIPLOID) | !(zero | one | two));
        }
        pack_codes(codes, piece, out + first / 4);
    }
    return !unsure;
}

/* BGEN's unphased probabilities of two alleles, of one or two bytes each. Returns whether every
   sample is diploid, and certain of its genotype or missing. */
FAST int pack_probabilities(const uint8_t *ploidies, const uint8_t *pairs, int64_t samples,
                            int64_t width, uint8_t *out) {
    return width == 1 ? pack_certain(1, ploidies, pairs, samples, out)
                      : pack_certain(2, ploidies, pairs, samples, out);
}

FAST INLINE int expect(const int width, const uint8_t *restrict ploidies,
                       const uint8_t *restrict pairs, int64_t samples, double *restrict out) {
    const int32_t certain = (1 << 8 * width) - 1;
    int32_t unsure = 0;
    for (int64_t at = 0; at < samples; at++) {
        const uint32_t pair = load_pair(width, pairs, at);
        const int32_t one = (int32_t)(pair >> 8 * width), two = certain - ((int32_t)pair & certain) - one;
        const float copies = (float)(one + 2 * (two > 0 ? two : 0)) / (float)certain;
        out[at] = ploidies[at] == UNCALLED_DIPLOID ? NAN : copies;
        unsure |= (two < -ROUNDING_STEPS) | ((ploidies[at] & ~UNCALLED) != DIPLOID);
    }
    return !unsure;
}

/* The same probabilities as expected copies of the second allele, to float32's precision. Returns
   whether every sample is diploid, with probabilities that are possible. */
FAST int expect_copies(const uint8_t *ploidies, const uint8_t *pairs, int64_t samples, int64_t width,
                       double *out) {
    return width == 1 ? expect(1, ploidies, pairs, samples, out) : expect(2, ploidies, pairs, samples, out);
}

/* Packs the plainest VCF records: two alleles, and a diploid GT that comes first. Any other record
   is only marked, for htslib to read. */

enum { CHROM, POS, ID, REF, ALT, QUAL, FILTER, INFO, FORMAT, FIXED_FIELDS };
enum { CALL_BYTES = 4, LONGEST_POSITION = 15, UNSURE = 4 };

FAST INLINE uint8_t is_allele(uint8_t letter) { return (letter == '0') | (letter == '1') | (letter == '.'); }

/* The 2-bit code of three letters such as 0/1, or UNSURE beside it. */
FAST INLINE uint8_t code_of(uint8_t first, uint8_t mark, uint8_t second) {
    const uint8_t copies = (first & 1) + (second & 1), missing = (first == '.') | (second == '.');
    const uint8_t sure = is_allele(first) & is_allele(second) & ((mark == '/') | (mark == '|'));
    const uint8_t code = missing ? CALL_MISSING : copies == 2 ? CALL_TWO : CALL_ZERO - copies;
    return code | (sure ? 0 : UNSURE);
}

FAST INLINE uint8_t is_half_call(const uint8_t *call) { return (call[0] == '.') ^ (call[2] == '.'); }

FAST INLINE int ends_value(uint8_t letter) { return letter == ':' || letter == '\t' || letter == '\n'; }

/* The value at this place in a field whose values colons separate; NULL if the field ends before. */
FAST INLINE const uint8_t *value_at(const uint8_t *text, int64_t place) {
    for (; place > 0; text++) {
        if (*text == '\t' || *text == '\n')
            return NULL;
        place -= *text == ':';
    }
    return text;
}

FAST INLINE int value_is(const uint8_t *value, const char *word) {
    for (; *word; value++, word++)
        if (*value != (uint8_t)*word)
            return 0;
    return ends_value(*value);
}

/* Where FORMAT has this key; 0, which is GT's place, if it lacks it. */
FAST static int64_t place_of(const uint8_t *format, const char *key) {
    for (int64_t place = 1; (format = value_at(format, 1)); place++)
        if (value_is(format, key))
            return place;
    return 0;
}

/* A depth of 0, or one for each allele. */
FAST INLINE int has_no_reads(const uint8_t *depths) {
    if (!depths || *depths != '0')
        return 0;
    while (*depths == '0' || *depths == ',' || *depths == '.')
        depths++;
    return ends_value(*depths);
}

FAST INLINE int has_failed(const uint8_t *filter) {
    return filter && !(ends_value(*filter) || value_is(filter, ".") || value_is(filter, "PASS"));
}

/* Calls with nothing beside them, each of four bytes with its tab or the line's end. */
FAST static int pack_bare_calls(const uint8_t *text, int64_t samples, uint8_t *out, VcfLine *line) {
    uint8_t codes[CODES_AT_ONCE], all = 0;
    int64_t tabs = 0, halves = 0;
    for (int64_t first = 0; first < samples; first += CODES_AT_ONCE) {
        const int64_t piece = piece_of(samples - first);
        const uint8_t *calls = text + CALL_BYTES * first;
        uint16_t piece_tabs = 0, piece_halves = 0;
        for (int64_t at = 0; at < piece; at++) {
            all |= codes[at] = code_of(calls[4 * at], calls[4 * at + 1], calls[4 * at + 2]);
            piece_tabs += calls[4 * at + 3] == '\t';
            piece_halves += is_half_call(calls + 4 * at);
        }
        tabs += piece_tabs;
        halves += piece_halves;
        pack_codes(codes, piece, out + first / 4);
    }
    const int is_sure = !(all & UNSURE) && tabs == samples - 1;
    line->half_calls = is_sure ? halves : 0;
    return is_sure;
}

/* Calls that other fields follow. The line is known to have a field for each sample. */
FAST static int pack_leading_calls(const uint8_t *format, const uint8_t *text, const uint8_t *end,
                                   int64_t samples, uint8_t *out, VcfLine *line) {
    const int64_t total = place_of(format, "DP"), depths = total ? total : place_of(format, "AD");
    const int64_t filter = place_of(format, "FT");
    uint8_t codes[CODES_AT_ONCE];
    for (int64_t first = 0; first < samples; first += CODES_AT_ONCE) {
        const int64_t piece = piece_of(samples - first);
        for (int64_t at = 0; at < piece; at++) {
            if (end - text < CALL_BYTES - 1 || !(text[3] == ':' || text[3] == '\t' || text[3] == '\n'))
                return 0;
            codes[at] = code_of(text[0], text[1], text[2]);
            if (codes[at] & UNSURE)
                return 0;
            line->half_calls += is_half_call(text);
            if (codes[at] != CALL_MISSING) {
                line->without_reads += depths && has_no_reads(value_at(text, depths));
                line->failed_calls += filter && has_failed(value_at(text, filter));
            }
            const uint8_t *tab = memchr(text + 3, '\t', (size_t)(end - text - 3));
            text = tab ? tab + 1 : end;
        }
        pack_codes(codes, piece, out + first / 4);
    }
    return 1;
}

/* The tabs in text that is printable ASCII, with no field that starts with a phase mark; else -1. */
FAST static int64_t tidy_tabs(const uint8_t *text, int64_t length) {
    enum { COUNTED_AT_ONCE = 224 };
    int64_t tabs = 0;
    uint8_t untidy = 0;
    for (int64_t first = 0; first < length; first += COUNTED_AT_ONCE) {
        const int64_t stop = first + COUNTED_AT_ONCE < length ? first + COUNTED_AT_ONCE : length;
        uint8_t counted = 0;
        for (int64_t at = first; at < stop; at++) {
            const uint8_t tab = text[at] == '\t', marked = (text[at + 1] == '/') | (text[at + 1] == '|');
            counted += tab;
            untidy |= ((tab ^ 1) & ((text[at] < ' ') | (text[at] > '~'))) | (tab & marked);
        }
        tabs += counted;
    }
    return untidy ? -1 : tabs;
}

FAST static int consists_of(const uint8_t *const *fields, int field, const char *letters) {
    const size_t length = (size_t)(fields[field + 1] - fields[field] - 1);
    for (size_t at = 0; at < length; at++)
        if (!strchr(letters, fields[field][at]))
            return 0;
    return 1;
}

FAST static int is_plain_site(const uint8_t *const *fields) {
    static const char NAME[] = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ_.-";
    for (int field = CHROM; field < FIXED_FIELDS; field++)
        if (fields[field + 1] - fields[field] == 1)
            return 0;
    const uint8_t *format = fields[FORMAT];
    const int calls_lead = format[0] == 'G' && format[1] == 'T' && (format[2] == '\t' || format[2] == ':');
    const int position_fits = fields[ID] - fields[POS] - 1 <= LONGEST_POSITION && *fields[POS] != '0';
    return calls_lead && position_fits && consists_of(fields, POS, "0123456789") &&
           consists_of(fields, CHROM, NAME) && consists_of(fields, REF, "ACGTNacgtn") &&
           consists_of(fields, ALT, "ACGTNacgtn*");
}

/* `end` is the line's newline. Returns whether the line is tidy. */
FAST static int read_line(const uint8_t *start, const uint8_t *end, int64_t samples, uint8_t *calls,
                          VcfLine *line) {
    const uint8_t *fields[FIXED_FIELDS + 1] = {start};
    for (int field = 0; field < FIXED_FIELDS; field++) {
        const uint8_t *tab = memchr(fields[field], '\t', (size_t)(end - fields[field]));
        if (!tab)
            return 0;
        fields[field + 1] = tab + 1;
    }
    const uint8_t *first_call = fields[FIXED_FIELDS];
    if (*start == '#' || end[-1] <= ' ' || tidy_tabs(start, first_call - start) < 0)
        return 0;
    const int is_plain = is_plain_site(fields);
    *line = (VcfLine){.length = end + 1 - start, .site_length = fields[QUAL] - 1 - start, .packed = 1};
    line->failed_record = has_failed(fields[FILTER]);
    if (is_plain && end + 1 - first_call == CALL_BYTES * samples && pack_bare_calls(first_call, samples, calls, line))
        return 1;
    if (tidy_tabs(first_call, end - first_call) != samples - 1)
        return 0;
    const int has_more_fields = fields[FORMAT][2] == ':';
    line->packed = is_plain && has_more_fields && pack_leading_calls(fields[FORMAT], first_call, end, samples, calls, line);
    return 1;
}

/* Reads the whole lines of `text` into at most `room` rows. Returns their number, or -1 if one of
   them is not tidy enough even for htslib. */
FAST int64_t pack_vcf_lines(const uint8_t *text, int64_t length, int64_t samples, int64_t room,
                            uint8_t *calls, VcfLine *lines) {
    const uint8_t *stop = text + length, *end;
    int64_t count = 0;
    for (; (end = memchr(text, '\n', (size_t)(stop - text))); text = end + 1, count++)
        if (count == room || !read_line(text, end, samples, calls + count * ((samples + 3) / 4), lines + count))
            return -1;
    return count;
}
